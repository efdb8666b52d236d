"""Solves a market of many periods window by window, in order or in several processes."""

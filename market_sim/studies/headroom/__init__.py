"""Headroom: how much more constant load each bus can take."""

"""Writes results and the answers of studies to a folder, and opens such folders again."""

"""Experiments: many runs from one small file, on local processes or a cluster. Internal."""

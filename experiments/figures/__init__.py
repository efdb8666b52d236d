"""Regenerates everything in plots/: python -m experiments.figures"""

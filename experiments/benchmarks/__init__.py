"""Timings beside the tools that people use now: python -m experiments.benchmarks"""

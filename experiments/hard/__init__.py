"""Markets at the scales that real data has, as a sweep: python -m experiments.hard"""

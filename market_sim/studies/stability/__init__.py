"""Stability: which fixed steps make the damped loop converge."""

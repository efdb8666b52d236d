"""Impact: what one load system costs everyone else."""

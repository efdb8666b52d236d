"""Road networks and their user equilibrium by Frank-Wolfe. Internal."""

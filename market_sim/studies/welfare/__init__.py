"""Welfare: how far the equilibrium is from the social optimum."""

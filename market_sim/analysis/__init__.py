"""Checks and analyses of a result. None of them feeds the loop. Internal."""

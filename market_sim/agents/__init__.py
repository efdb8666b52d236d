"""The market's participants: the operator and the load systems. Internal."""

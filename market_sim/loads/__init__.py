"""The load systems: their protocol, and a folder for each kind. Internal."""

"""Users' own load systems. Internal."""

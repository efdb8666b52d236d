"""Cars that charge while they stand. Internal."""

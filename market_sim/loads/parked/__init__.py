"""Cars that charge while they are parked. Internal."""

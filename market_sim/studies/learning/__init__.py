"""Learning: where loads end up if they only remember past prices."""

"""A load system whose value function is learned from observations. Internal."""

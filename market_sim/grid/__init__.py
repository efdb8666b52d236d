"""The power network, its dispatch program and its prices. Internal."""

"""The clearing loop: a Mesa model, its agents and its update rules. Internal."""

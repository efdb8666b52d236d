"""The clearing loop: a Mesa model, its update rules, and what a run leaves. Internal."""

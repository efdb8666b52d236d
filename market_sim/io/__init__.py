"""Reading scenarios and data, and saving runs. Internal."""

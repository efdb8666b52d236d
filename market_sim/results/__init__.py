"""Results, their tables, their books and their saved form. Internal."""

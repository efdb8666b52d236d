"""Emissions: what the market emits, and what one more MWh would add."""

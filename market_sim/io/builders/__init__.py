"""From a scenario's keys and tables to a validated market: one module for each part."""

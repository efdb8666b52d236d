"""The market, and the scenario that it is made from. Internal."""

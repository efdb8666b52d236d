"""EV drivers, who choose a route and a charging station (Section IV). Internal."""

"""The parts of a grid. Internal."""

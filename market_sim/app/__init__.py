"""The live classroom page, on Mesa's SolaraViz. Internal."""

"""Road networks and their user equilibrium, found by Frank-Wolfe methods. Internal.

At the user equilibrium no driver can lower their cost by changing route. It minimises Beckmann's
potential. A pair is an origin and a destination, and its volume is the vehicles that make that
trip. The relative gap is the share of their cost that all drivers would save on their cheapest
routes; it is zero at the equilibrium.
"""

"""A long step along the direction in which the pairwise sweeps have been moving slowly.

Pairs that share a steep link, such as a price curve, undo most of each other's shifts. What is
left is a slow, steady drift, which one line search can follow to its end.
"""

import numpy as np

from market_sim._jit import kernel
from market_sim._types import Floats, Ints
from market_sim.roads.costs import LinkCosts, evaluate
from market_sim.roads.oracle import route_cost
from market_sim.roads.routes import Routes

_LONGEST = 1e4  # in multiples of the drift
_PROBE = 1e-9  # a step so short that it empties no route, from which slope and curvature are read
_TRIES = 4


@kernel
def extrapolate(
    routes: Routes,
    pairs: Ints,
    earlier: Floats,
    costs: LinkCosts,
    flow: Floats,
    cost: Floats,
    slope: Floats,
) -> None:
    """Continue the drift of `pairs` from their `earlier` flows, while that lowers the potential."""
    move, link_move = np.zeros(len(earlier)), np.zeros(len(flow))
    saving = _drift(routes, pairs, earlier, cost, _PROBE, move, link_move)
    if not saving > 0:
        return
    length = min(_PROBE * saving / (slope * link_move * link_move).sum(), _LONGEST)
    for _ in range(_TRIES):
        # Pairs stop where a route runs empty, which bends the direction, so it is measured again.
        saving = _drift(routes, pairs, earlier, cost, length, move, link_move)
        rise = ((evaluate(costs, flow + link_move)[0] - cost) * link_move).sum()
        if saving > 0 and rise <= 1.5 * saving:
            for route in range(len(move)):
                routes.flow[route] = max(routes.flow[route] + move[route], 0.0)
            for link in range(len(flow)):
                flow[link] += link_move[link]
            return
        length /= 4


@kernel
def _drift(
    routes: Routes,
    pairs: Ints,
    earlier: Floats,
    cost: Floats,
    length: float,
    move: Floats,
    link_move: Floats,
) -> float:
    """Fill in the moves for `length` times the drift; return the saving at the present costs."""
    first_route, first_link, links, route_flow = routes
    link_move[:] = 0.0
    saving = 0.0
    for pair in pairs:
        first, stop = first_route[pair], first_route[pair + 1]
        step, busiest = length, first
        for route in range(first, stop):
            if route_flow[route] < earlier[route]:
                step = min(step, route_flow[route] / (earlier[route] - route_flow[route]))
            if route_flow[route] > route_flow[busiest]:
                busiest = route
        # The busiest route takes up the rest, so that rounding loses no vehicles.
        busiest_cost, rest = route_cost(first_link, links, cost, busiest), 0.0
        for route in range(first, stop):
            if route != busiest:
                move[route] = step * (route_flow[route] - earlier[route])
                rest -= move[route]
                saving += move[route] * (busiest_cost - route_cost(first_link, links, cost, route))
        move[busiest] = rest
        for route in range(first, stop):
            for position in range(first_link[route], first_link[route + 1]):
                link_move[links[position]] += move[route]
    return saving

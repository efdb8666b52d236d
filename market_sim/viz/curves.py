"""Supply and demand curves at one bus.

A market has a dimension for each bus, so these are slices through its equilibrium. Supply follows
the direction in which loads really move when this bus's price rises. Demand answers the prices
that supply meets on the way. With two buses and a fixed total, or one flexible bus, the slices
leave nothing out.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from market_sim._types import Floats
from market_sim.errors import InputError, SolverError, unknown
from market_sim.loads.programs import Convex
from market_sim.results.result import Result
from market_sim.studies.stability.feedback import Feedback
from market_sim.viz.reference import equilibrium, most_active_buses

_SAMPLES = 15  # along each curve
_HALVINGS = 7  # of an interval in which the supply curve bends
_TOLERANCE = 1e-7  # of responses: finer than a picture shows


@dataclass(frozen=True, eq=False)
class Plane:
    """The price-demand plane at one bus. Each point is (MW, $/MWh)."""

    bus: int
    supply: Floats
    demand: Floats
    equilibrium: Floats | None
    limits: Floats  # of the axes: the lower left and the upper right corner


def path(result: Result, bus: int) -> Floats:
    """Two points a round: the load dispatched for and the load that came, at the posted price."""
    record = result.record
    loads = np.column_stack([record.by_bus(name)[:, bus] for name in ("schedule", "load")])
    if result.method == "proximal":
        loads[:1, 0] = loads[:1, 1]  # its first schedule rests on a guess, so it is not drawn
    return np.column_stack([loads.ravel(), np.repeat(record["lmp"][:, bus], 2)])


def plane(result: Result, name: str | None = None) -> Plane:
    """The curves at a bus, by default the most active one, over the range that the run visits."""
    market = result.market
    none = np.empty((0, 2))
    if name is None:
        ranked = most_active_buses(result, len(market.buses))
        bus = int(next((bus for bus in ranked if bus in market.layout.bus), ranked[0]))
    elif str(name) in market.grid.position:
        bus = market.grid.position[str(name)]
    else:
        raise InputError(unknown("bus", name, market.buses))
    visited = path(result, bus)
    outcome = equilibrium(result)
    if outcome is None:
        return Plane(bus, none, none, None, _axis_limits(visited))
    loop = Feedback(replace(result, outcome=outcome), _TOLERANCE)
    point = np.array([loop.load[bus], loop.price[bus]])
    limits = _axis_limits(np.vstack([visited, point]))
    supply = demand = none
    with suppress(
        InputError, SolverError
    ):  # a saved run cannot replay its user's price_at_bus agent
        loads, prices = _supply(loop, bus, limits[:, 0])
        supply = np.column_stack([loads, prices[:, bus]])
        # A large network takes seconds for each answer.
        slow = any(system.central_obstacle() for system in market.having(Convex).values())
        demand = _demand(loop, bus, prices, limits[:, 1], 3 if slow else _SAMPLES)
    return Plane(bus, supply, demand, point, limits)


def _axis_limits(points: Floats) -> Floats:
    if not len(points):
        return np.array([[0.0, 0.0], [1.0, 1.0]])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum(0.12 * (high - low), 0.04 * np.maximum(np.abs(high), 1e-3))
    return np.array([low - margin, high + margin])


def _supply(loop: Feedback, bus: int, span: Floats) -> tuple[Floats, Floats]:
    """Loads at the bus, and the prices everywhere, with extra points where the curve bends."""
    nudge = np.zeros(len(loop.price))
    nudge[bus] = 0.05 * loop.price_scale
    with np.errstate(invalid="ignore"):
        moved = loop.demand(loop.price - nudge) - loop.demand(loop.price + nudge)
    responds = np.isfinite(moved).all() and moved[bus] > 1e-6 * loop.load_scale
    direction = moved / moved[bus] if responds else np.sign(nudge)
    points = {float(loop.load[bus]): loop.price}

    def visit(load: float) -> None:
        with suppress(SolverError):  # beyond what the grid can serve, the curve ends
            points[load] = loop.supply(loop.load + (load - loop.load[bus]) * direction)

    def refine(low: float, high: float, depth: int) -> None:
        middle = (low + high) / 2
        visit(middle)
        if middle in points and depth:
            bend = abs(points[low][bus] + points[high][bus] - 2 * points[middle][bus])
            if bend > 2e-3 * loop.price_scale:
                refine(low, middle, depth - 1)
                refine(middle, high, depth - 1)

    for load in np.linspace(span[0], span[1], _SAMPLES - 1):
        visit(load)
    for low, high in pairwise(sorted(points)):
        refine(low, high, _HALVINGS)
    return np.array(sorted(points)), np.array([points[load] for load in sorted(points)])


def _demand(loop: Feedback, bus: int, prices: Floats, span: Floats, samples: int) -> Floats:
    """Demand at this bus, as all `prices` move along the supply curve.

    Beyond the ends of that curve, only this bus's price goes on moving.
    """
    price_at_bus = np.maximum.accumulate(prices[:, bus])
    below, above = (np.linspace(end, loop.price[bus], samples) for end in span)
    points = []
    for level in np.concatenate([below, above[-2::-1]]):
        price = np.array([np.interp(level, price_at_bus, column) for column in prices.T])
        price[bus] = level
        points.append((loop.demand(price)[bus], level))
    return np.array([point for point in points if np.isfinite(point[0])]).reshape(-1, 2)

"""Block-coordinate pairwise Frank-Wolfe.

Each pair keeps its routes, and shifts flow from the costlier ones to its cheapest by Newton steps.
A sweep does that once for every pair. Many sweeps run between two searches for new routes.
"""

from collections.abc import Iterator

import numpy as np

from market_sim._jit import kernel
from market_sim._types import Floats, Ints
from market_sim.roads.costs import LinkCosts, cost_and_slope, evaluate
from market_sim.roads.extrapolation import extrapolate
from market_sim.roads.iterate import Iterate
from market_sim.roads.oracle import all_or_nothing, extend, relative_gap, route_cost, search
from market_sim.roads.routes import LISTED, Demand, Routes, link_flow

_SWEEP_GAIN = 0.03  # sweep until the known routes' gap is this share of the true gap
_FOCUSED_SWEEPS = 8  # sweeps over the worst pairs, after each sweep over all
_MOST_SWEEPS = 12  # over all pairs between two searches, on large networks
_NEWTON_STEPS = 30
_SMALL_WORK = 40_000  # small networks may sweep until they have visited this many links


def pairwise(
    demand: Demand, costs: LinkCosts, start: Iterate | None, target_gap: float
) -> Iterator[Iterate]:
    links = len(costs.base)
    if start is None or start.routes is None:
        routes = all_or_nothing(demand, costs.base)
    else:
        routes = start.routes
    gain = 0.0 if (demand.sink == LISTED).all() else _SWEEP_GAIN
    last_gap, tightening = np.inf, 1.0
    while True:
        flow = link_flow(routes, links)
        cost = costs.cost(flow)
        found = search(demand, routes, cost)
        gap = relative_gap(flow, cost, float(found.cost @ demand.volume))
        yield Iterate(flow, gap, routes)
        routes = extend(demand, routes, found)
        tightening = _tightening_if_stalled(tightening, gap, last_gap)
        last_gap = gap
        tolerable_excess = tightening * max(gain * gap, target_gap / 2) * float(flow @ cost)
        _sweep_until(
            _competing_routes(routes, links), routes.flow, costs, flow.copy(), tolerable_excess
        )


def _tightening_if_stalled(tightening: float, gap: float, last_gap: float) -> float:
    """The factor on the sweeps' target: ten times tighter each time that the gap fails to halve.

    A sweep can see less than the true gap. The first pair that it visits may even out two roads
    for all the rest, and a later pair undo that. It would then stop too early every time.
    """
    return tightening / 10 if gap > last_gap / 2 else 1.0


@kernel
def _competing_routes(routes: Routes, link_count: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The routes of pairs that have several, without the links that all of them share.

    Returns first_route, first_link and links as in `Routes`, and each route's original index.
    """
    old_first_route, old_first_link, old_links, flow = routes
    first_route = np.zeros(len(old_first_route), dtype=np.int64)
    first_link = np.zeros(len(flow) + 1, dtype=np.int64)
    links = np.empty(len(old_links), dtype=np.int32)
    original = np.empty(len(flow), dtype=np.int64)
    passes = np.zeros(link_count, dtype=np.int32)
    pairs = count = filled = 0
    for pair in range(len(old_first_route) - 1):
        first, stop = old_first_route[pair], old_first_route[pair + 1]
        if stop - first < 2:
            continue
        for route in range(first, stop):
            for position in range(old_first_link[route], old_first_link[route + 1]):
                link = old_links[position]
                # The count goes up only while every route so far has passed the link exactly once.
                passes[link] = passes[link] + 1 if passes[link] == route - first else -1
        for route in range(first, stop):
            for position in range(old_first_link[route], old_first_link[route + 1]):
                if passes[old_links[position]] != stop - first:
                    links[filled] = old_links[position]
                    filled += 1
            original[count] = route
            count += 1
            first_link[count] = filled
        for position in range(old_first_link[first], old_first_link[stop]):
            passes[old_links[position]] = 0
        pairs += 1
        first_route[pairs] = count
    return first_route[: pairs + 1], first_link[: count + 1], links[:filled], original[:count]


@kernel
def _sweep_until(
    choices: tuple[Ints, Ints, Ints, Ints],
    all_route_flow: Floats,
    costs: LinkCosts,
    flow: Floats,
    tolerable_excess: float,
) -> None:
    """Sweep until changing among known routes could save no more than `tolerable_excess`."""
    first_route, first_link, links, original = choices
    routes = Routes(first_route, first_link, links, all_route_flow[original])
    all_pairs = np.arange(len(first_route) - 1)
    excess = np.zeros(len(all_pairs))
    cost, slope = evaluate(costs, flow)
    earlier = routes.flow.copy()
    for _ in range(max(_MOST_SWEEPS, _SMALL_WORK // (len(links) + 20))):
        total = _sweep(routes, all_pairs, costs, flow, cost, slope, excess)
        if total <= tolerable_excess:
            break
        worst = np.flatnonzero(excess > 0.1 * total / len(all_pairs))
        for done in range(_FOCUSED_SWEEPS):
            if done == _FOCUSED_SWEEPS // 2:
                earlier = routes.flow.copy()
            if _sweep(routes, worst, costs, flow, cost, slope, excess) <= tolerable_excess / 2:
                break
        else:
            extrapolate(routes, worst, earlier, costs, flow, cost, slope)
            cost, slope = evaluate(costs, flow)
    for route in range(len(original)):
        all_route_flow[original[route]] = routes.flow[route]


@kernel
def _sweep(
    routes: Routes,
    pairs: Ints,
    costs: LinkCosts,
    flow: Floats,
    cost: Floats,
    slope: Floats,
    excess: Floats,
) -> float:
    """Visit `pairs` once. Return what their drivers paid above their cheapest known routes.

    Each pair's part of that, taken just before its flows are shifted, is left in `excess`.
    """
    first_route, first_link, links, route_flow = routes
    base, delay, capacity, power = costs
    passes = np.zeros(len(flow))
    changed, change = np.empty(len(flow), dtype=np.int32), np.empty(len(flow))
    total = 0.0
    for pair in pairs:
        to_route, least, paid, volume = -1, np.inf, 0.0, 0.0
        for route in range(first_route[pair], first_route[pair + 1]):
            its_cost = route_cost(first_link, links, cost, route)
            paid += its_cost * route_flow[route]
            volume += route_flow[route]
            if its_cost < least:
                to_route, least = route, its_cost
        excess[pair] = paid - least * volume
        if not excess[pair] > 0:
            continue
        total += excess[pair]
        for from_route in range(first_route[pair], first_route[pair + 1]):
            if from_route == to_route or route_flow[from_route] == 0:
                continue
            # What one switching vehicle changes. An EV may pass a link twice.
            for position in range(first_link[to_route], first_link[to_route + 1]):
                passes[links[position]] += 1.0
            for position in range(first_link[from_route], first_link[from_route + 1]):
                passes[links[position]] -= 1.0
            count, saving, curvature = 0, 0.0, 0.0
            for route in (from_route, to_route):
                for position in range(first_link[route], first_link[route + 1]):
                    link = links[position]
                    if passes[link] != 0:
                        changed[count], change[count] = link, passes[link]
                        saving -= passes[link] * cost[link]
                        curvature += passes[link] ** 2 * slope[link]
                        passes[link] = 0.0
                        count += 1
            if saving <= 0:
                continue
            shift, moved = min(route_flow[from_route], saving / curvature), 0.0
            for _ in range(_NEWTON_STEPS):
                saving_left, curvature = 0.0, 0.0
                for index in range(count):
                    link = changed[index]
                    flow[link] += (shift - moved) * change[index]
                    cost[link], slope[link] = cost_and_slope(
                        base[link], delay[link], capacity[link], power[link], flow[link]
                    )
                    saving_left -= change[index] * cost[link]
                    curvature += change[index] ** 2 * slope[link]
                moved = shift
                if saving_left >= -0.5 * saving:
                    break
                shift = max(moved + saving_left / curvature, moved / 4)  # it overshot: step back
            route_flow[from_route] -= moved
            route_flow[to_route] += moved
    return total

"""Classic and biconjugate Frank-Wolfe, which keep link flows only.

Each step moves the flow toward a target. The classic target is the all-or-nothing flow, in which
every pair takes its cheapest route. The biconjugate method mixes that with earlier targets.
"""

from collections.abc import Iterator

import numpy as np

from market_sim._jit import kernel
from market_sim._types import Floats
from market_sim.roads.costs import LinkCosts, evaluate
from market_sim.roads.iterate import Iterate
from market_sim.roads.oracle import all_or_nothing, relative_gap
from market_sim.roads.routes import Demand, link_flow


def classic(
    demand: Demand, costs: LinkCosts, start: Iterate | None, target_gap: float
) -> Iterator[Iterate]:
    return _descend(demand, costs, start, memory=0)


def biconjugate(
    demand: Demand, costs: LinkCosts, start: Iterate | None, target_gap: float
) -> Iterator[Iterate]:
    """Each direction is conjugate to the last two (Mitradjieva and Lindberg's idea)."""
    return _descend(demand, costs, start, memory=2)


def _descend(
    demand: Demand, costs: LinkCosts, start: Iterate | None, memory: int
) -> Iterator[Iterate]:
    def cheapest_flow(cost: Floats) -> Floats:
        return link_flow(all_or_nothing(demand, cost), len(cost))

    flow = cheapest_flow(costs.base) if start is None else start.flow
    targets: list[Floats] = []
    while True:
        cost, slope = evaluate(costs, flow)
        cheapest = cheapest_flow(cost)
        yield Iterate(flow, relative_gap(flow, cost, float(cheapest @ cost)))
        target = _conjugate_target(flow, cheapest, targets, cost, slope)
        step = _line_search(costs, flow, target - flow)
        flow = flow + step * (target - flow)
        # After a full step the old targets give no direction any more.
        targets = [target, *targets][:memory] if 0 < step < 1 else []


def _conjugate_target(
    flow: Floats, cheapest: Floats, targets: list[Floats], cost: Floats, slope: Floats
) -> Floats:
    """Mix earlier targets into the all-or-nothing flow, if the mix is feasible and descends."""
    for count in range(len(targets), 0, -1):
        earlier = np.array(targets[:count]) - flow
        curved = earlier * slope
        weights = np.linalg.lstsq(curved @ earlier.T, -curved @ (cheapest - flow))[0]
        weights = np.maximum(weights, 0.0)
        direction = (cheapest - flow + weights @ earlier) / (1 + weights.sum())
        if cost @ direction < 1e-4 * (cost @ (cheapest - flow)):
            return flow + direction
    return cheapest


@kernel
def _line_search(costs: LinkCosts, flow: Floats, direction: Floats) -> float:
    """The step in [0, 1] with the least potential: Newton's method inside a bracket."""
    low, high, step = 0.0, 1.0, 1.0
    for _ in range(60):
        cost, slope = evaluate(costs, flow + step * direction)
        derivative = (cost * direction).sum()
        if derivative <= 0:
            low = step
        else:
            high = step
        proposal = step - derivative / (slope * direction * direction).sum()
        if low == 1.0 or abs(proposal - step) <= 1e-12 * step:
            break
        step = proposal if low < proposal < high else (low + high) / 2
    return step

"""Runs a Frank-Wolfe variant to the user equilibrium."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from market_sim._types import Ints
from market_sim.roads.costs import LinkCosts
from market_sim.roads.iterate import Iterate
from market_sim.roads.link_based import biconjugate, classic
from market_sim.roads.oracle import search
from market_sim.roads.pairwise import pairwise
from market_sim.roads.routes import Demand

METHODS = {"pairwise": pairwise, "classic": classic, "biconjugate": biconjugate}


@dataclass(frozen=True, eq=False)
class FrankWolfeRun:
    """Where a run ended, which is the equilibrium only if its gap is small enough."""

    last: Iterate
    trace: list[tuple[float, float]]  # gap and seconds, from the start to the last iteration

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1


def equilibrate(
    demand: Demand,
    costs: LinkCosts,
    *,
    method: str,
    gap: float,
    max_iterations: int,
    start: Iterate | None = None,
) -> FrankWolfeRun:
    """Iterate until the relative gap is at most `gap`. `start` is left as it is."""
    began = perf_counter()
    trace = []
    for iterate in METHODS[method](demand, costs, start, gap):
        trace.append((iterate.gap, perf_counter() - began))
        if not iterate.gap > gap or len(trace) > max_iterations:
            break
    return FrankWolfeRun(iterate, trace)


def stranded_pairs(demand: Demand, links: int) -> Ints:
    """The pairs that no route serves."""
    return np.flatnonzero(np.isinf(search(demand, demand.listed, np.ones(links)).cost))

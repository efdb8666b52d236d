"""What the pictures mark and choose: the equilibrium, and the buses worth showing."""

from weakref import WeakKeyDictionary

import numpy as np

from market_sim._types import Floats, Ints, largest
from market_sim.clearing.result import Outcome, Result
from market_sim.engine import clear
from market_sim.errors import InputError
from market_sim.market import Market

_found: WeakKeyDictionary[Market, Outcome | None] = WeakKeyDictionary()


def equilibrium(result: Result) -> Outcome | None:
    """The result's own, or for a run that missed it, the one that the default rule finds."""
    if result.converged or result.status == "infeasible":
        return result.outcome
    market = result.market
    if market not in _found:
        try:
            found = clear(market, check="certificate")
            _found[market] = found.outcome if found.converged else None
        except InputError:  # a saved run cannot replay its user's own agent
            _found[market] = None
    return _found[market]


def liveliest(result: Result, most: int) -> Ints:
    """The buses whose price and flexible load move most, liveliest first."""
    market, record = result.market, result.record
    score = np.zeros(len(market.buses))
    score[market.layout.bus] = 1e-3
    for values in (record["lmp"], record.by_bus("load")) if result.rounds else ():
        score += _share(np.ptp(values, axis=0))
    if result.outcome is not None:
        score += 1e-3 * _share(np.abs(result.outcome.dispatch.lmp))
    return np.argsort(-score.round(9), kind="stable")[:most]


def _share(values: Floats) -> Floats:
    return values / largest(values, 1e-9)

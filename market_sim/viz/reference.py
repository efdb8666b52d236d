"""What the pictures mark and choose: the equilibrium, and the buses worth showing."""

from weakref import WeakKeyDictionary

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats, Ints
from market_sim.clearing.simulation import clear
from market_sim.errors import InputError
from market_sim.results.result import Outcome, Result
from market_sim.scenarios.market import Market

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


def most_active_buses(result: Result, most: int) -> Ints:
    """The buses that move most, most_active_buses first: by flexible load and by price, in turn."""
    market, record = result.market, result.record
    by_load, by_price = np.zeros((2, len(market.buses)))
    if result.rounds:
        by_price += _share(np.ptp(record["lmp"], axis=0))
        by_load += _share(np.ptp(record.by_bus("load"), axis=0))
    if result.outcome is not None:
        by_price += 1e-3 * _share(np.abs(result.outcome.dispatch.lmp))
    by_load[np.unique(market.layout.bus)] += 1e-3 + by_price[np.unique(market.layout.bus)] / 2
    rankings = [np.argsort(-score.round(9), kind="stable")[:most] for score in (by_load, by_price)]
    return np.array(list(dict.fromkeys(np.column_stack(rankings).ravel()))[:most])


def _share(values: Floats) -> Floats:
    return values / largest(values, 1e-9)

"""The equilibrium that pictures mark, and the buses that they choose to show."""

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
    """The result's outcome. If the run did not converge, the one that the default rule finds."""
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
    """Takes buses in turn from two rankings: by swing of flexible load, and by swing of price."""
    market, record = result.market, result.record
    by_load, by_price = np.zeros((2, len(market.buses)))
    if result.rounds:
        by_price += _share(np.ptp(record["lmp"], axis=0))
        by_load += _share(np.ptp(record.by_bus("load"), axis=0))
    if result.outcome is not None:  # a tie goes to the bus with the higher price
        by_price += 1e-3 * _share(np.abs(result.outcome.dispatch.lmp))
    flexible = np.unique(market.layout.bus)
    by_load[flexible] += 1e-3 + by_price[flexible] / 2
    rankings = [np.argsort(-score.round(9), kind="stable")[:most] for score in (by_load, by_price)]
    in_turn = np.column_stack(rankings).ravel()
    return np.array(list(dict.fromkeys(in_turn))[:most])


def _share(values: Floats) -> Floats:
    """Each value as a share of the largest."""
    return values / largest(values, 1e-9)

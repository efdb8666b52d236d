"""The two halves of the loop, prices from loads and loads from prices, around the equilibrium."""

import numpy as np

from market_sim._reductions import largest, totals
from market_sim._types import Floats
from market_sim.grid.dispatchers import FixedLoadDispatcher
from market_sim.results.result import Result
from market_sim.studies.value import flat_response


class Feedback:
    """The supply and the demand of a market near its equilibrium. All vectors are by bus.

    Attributes:
        load, price: The flexible load and the LMPs at the equilibrium.
        sizes: What a change of load is measured against; infinite where there is no flexible load.
        levels: What a change of price is measured against.
        load_scale, price_scale: One such figure for the whole market.
    """

    def __init__(self, equilibrium: Result, tolerance: float = 1e-13) -> None:
        market = equilibrium.market
        outcome = equilibrium.solved()
        grid, layout = market.grid, market.layout
        self._market = market
        self._responses = outcome.responses
        self._tolerance = tolerance
        self._dispatcher = FixedLoadDispatcher(grid)
        self.load = outcome.flexible_load(market)
        self.price = outcome.dispatch.lmp
        self.levels = grid.price_levels(self.price)
        self.price_scale = grid.price_scale(self.price)
        sizes = totals(layout.bus, layout.sizes(outcome.stacked_load(), grid), len(self.load))
        self.sizes = np.where(sizes > 0, sizes, np.inf)
        self.load_scale = largest(sizes, 1e-300)

    def supply(self, flexible_load: Floats) -> Floats:
        """The LMPs for this load. Raises Infeasible where the grid cannot serve it."""
        return self._dispatcher(self._market.grid.load + flexible_load).lmp

    def demand(self, price: Floats) -> Floats:
        """The flexible load at these flat prices."""
        layout = self._market.layout
        loads = [
            flat_response(
                system, price[layout.buses_of(name)], self._responses[name], self._tolerance
            ).load_mw
            for name, system in self._market.loads.items()
        ]
        return totals(layout.bus, np.concatenate([[], *loads]), len(price))

"""The two halves of the loop, prices from loads and loads from prices, around the equilibrium."""

import numpy as np

from market_sim._reductions import largest, totals
from market_sim._types import Floats
from market_sim.grid.dispatchers import FixedLoadDispatcher
from market_sim.results.result import Result
from market_sim.studies.value import flat_response


class Feedback:
    """All vectors are by bus. `load` and `price` are those of the equilibrium, and
    `sizes` and `levels` what changes in them are measured against."""

    def __init__(self, equilibrium: Result, tolerance: float = 1e-13) -> None:
        self._tolerance = tolerance
        market, outcome = equilibrium.market, equilibrium.solved()
        self._market, self._responses = market, outcome.responses
        self._dispatcher = FixedLoadDispatcher(market.grid)
        self.load, self.price = outcome.flexible_load(market), outcome.dispatch.lmp
        grid, layout = market.grid, market.layout
        self.price_scale, self.levels = grid.price_scale(self.price), grid.price_levels(self.price)
        sizes = totals(layout.bus, layout.sizes(outcome.stacked_load(), grid), len(self.load))
        self.load_scale = largest(sizes, 1e-300)
        self.sizes = np.where(sizes > 0, sizes, np.inf)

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

"""The system operator, who knows the grid and is told loads, nothing else."""

from functools import cached_property

import mesa
import numpy as np

from market_sim._types import Floats, Ints, totals
from market_sim.grid.dispatch import Dispatch, FixedLoadDispatcher, ScheduleDispatcher
from market_sim.grid.network import Grid


class Operator(mesa.Agent):
    """`flexible_bus` gives the bus of each entry in the systems' stacked loads."""

    def __init__(
        self, model: mesa.Model, grid: Grid, flexible_bus: Ints, value_of_lost_load: float
    ) -> None:
        super().__init__(model)
        self.grid, self.flexible_bus = grid, flexible_bus
        self._value_of_lost_load = value_of_lost_load

    def dispatch(self, flexible_load: Floats) -> Dispatch:
        """Serve these loads as they are, and shed what cannot be served."""
        by_bus = totals(self.flexible_bus, flexible_load, len(self.grid.buses))
        return self._for_fixed_loads(self.grid.load + by_bus)

    def schedule(self, wish: Floats, slope: Floats) -> tuple[Dispatch, Floats]:
        """Dispatch, and plan flexible loads as near to `wish` as is worth the cost."""
        return self._for_schedules(wish, slope)

    def merit_order_price(self) -> float:
        """The price of stationary load if no line bound it: a first guess that needs no solve."""
        offers, load = self.grid.generators.offers, float(self.grid.load.sum())
        ceiling = np.minimum(offers.upper, np.maximum(offers.lower, abs(load)))
        floor = np.maximum(offers.lower, np.minimum(ceiling, -abs(load)))
        price = offers.marginal_cost((floor + ceiling) / 2)
        order = np.argsort(price, kind="stable")
        supplied = floor.sum() + np.cumsum((ceiling - floor)[order])
        return float(price[order[min(int(np.searchsorted(supplied, load)), len(order) - 1)]])

    @cached_property
    def _for_fixed_loads(self) -> FixedLoadDispatcher:
        return FixedLoadDispatcher(self.grid, self._value_of_lost_load)

    @cached_property
    def _for_schedules(self) -> ScheduleDispatcher:
        return ScheduleDispatcher(self.grid, self.flexible_bus)

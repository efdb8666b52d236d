"""The system operator, who knows the grid and is told loads, nothing else."""

from functools import cached_property

import mesa
import numpy as np
import scipy.sparse as sp

from market_sim._reductions import totals
from market_sim._types import Floats, Ints
from market_sim.errors import SolverError
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.dispatchers import FixedLoadDispatcher, ScheduleDispatcher
from market_sim.grid.network import Grid


class Operator(mesa.Agent):
    """Dispatches the grid, for loads that are given or for schedules of its own choice.

    `flexible_bus` is the bus of each flexible load. Each row of `sums` adds up a group of them.
    """

    def __init__(
        self,
        model: mesa.Model,
        grid: Grid,
        flexible_bus: Ints,
        sums: sp.csr_array,
        value_of_lost_load: float,
    ) -> None:
        super().__init__(model)
        self.grid = grid
        self.flexible_bus = flexible_bus
        self._sums = sums
        self._value_of_lost_load = value_of_lost_load

    def dispatch(self, flexible_load: Floats) -> Dispatch:
        """Serve these loads as they are, and shed what cannot be served."""
        by_bus = totals(self.flexible_bus, flexible_load, len(self.grid.buses))
        return self._for_fixed_loads(self.grid.load + by_bus)

    def schedule(
        self, target: Floats, slope: Floats, lower: Floats, upper: Floats, rough: bool = False
    ) -> tuple[Dispatch, Floats]:
        """Choose the dispatch and the schedules of the flexible loads together.

        They minimise the generation cost plus `sum(slope / 2 * (schedule - target) ** 2)`.
        The bounds are on each load, and then on each of the sums. A `rough` dispatch is quicker.
        """
        return self._for_schedules(target, slope, lower, upper, rough=rough)

    def can_serve(self, flexible_load: Floats) -> bool:
        """Whether the grid was found to carry exactly these loads."""
        slope = (self.grid.usual_price / self.grid.usual_power)[self.flexible_bus]
        free = np.full(self._sums.shape[0], np.inf)
        lower = np.concatenate([flexible_load, -free])
        upper = np.concatenate([flexible_load, free])
        try:
            self._for_schedules(flexible_load, slope, lower, upper, nearby=True)
        except SolverError:
            return False
        return True

    def release(self) -> None:
        """Free the solvers now. A Mesa model is a reference cycle, which Python frees late."""
        for solver in ("_for_fixed_loads", "_for_schedules"):
            self.__dict__.pop(solver, None)

    @cached_property
    def _for_fixed_loads(self) -> FixedLoadDispatcher:
        return FixedLoadDispatcher(self.grid, self._value_of_lost_load)

    @cached_property
    def _for_schedules(self) -> ScheduleDispatcher:
        return ScheduleDispatcher(self.grid, self.flexible_bus, self._sums)

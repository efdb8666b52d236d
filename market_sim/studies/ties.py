"""What differs among the equilibria of one window, where units, periods or prices tie.

The loop reports one equilibrium. The others are the solutions of P_GCE, so the range of a linear
figure over all of them takes two linear programs.
"""

from functools import cached_property

import numpy as np

from market_sim._types import Floats
from market_sim.grid.program import dispatch_program, formulation
from market_sim.results.result import Result
from market_sim.scenarios.market import Market
from market_sim.solvers import OptimalSet
from market_sim.studies.ranges import Range
from market_sim.studies.whole_program import WholeProgram, black_boxes, whole_program

_SAME = 1e-5  # prices or loads that differ by less than this share of their size are the same


class Ties:
    """The ranges of figures over all equilibria of a window that has converged.

    A black box, which is a load system that offers no program, is held at its reported load.
    Every method may raise SolverError.
    """

    def __init__(self, window: Result) -> None:
        self._window, self._grid = window, window.market.grid

    def emissions_t(self, tonnes_per_mw: Floats) -> Range:
        """The range of total emissions. `tonnes_per_mw` is by offer."""
        output = self._held.solution.x[formulation(self._grid).variables["output"]]
        fall, rise = self._optimal_set.change(self._measure_of("output", tonnes_per_mw))
        return Range.around(float(tonnes_per_mw @ output), fall, rise)

    def generation_cost(self) -> Range:
        host, hours = dispatch_program(self._grid), self._window.market.period_hours
        marginal_cost = host.gradient(self._held.solution.x[: host.size])
        fall, rise = self._optimal_set.change(
            np.pad(marginal_cost, (0, self._held.program.size - host.size))
        )
        return Range.around(
            hours * self._held.dispatch.cost(self._grid), hours * fall, hours * rise
        )

    def bill(self, load_mw: Floats) -> Range:
        """The range of what this load pays. It is given by node: by period and bus, flattened."""
        whole, prices = self._priced
        mwh = self._window.market.period_hours * load_mw
        fall, rise = prices.dual_change(np.pad(mwh, (0, len(whole.program.rhs) - len(mwh))))
        return Range.around(float(mwh @ whole.dispatch.lmp), fall, rise)

    @property
    def prices_are_unique(self) -> bool:
        return self._has_unique_prices(*self._priced)

    def loads_are_unique(self, with_storage: bool = False) -> bool:
        """Whether all equilibria have the same flexible load at each node.

        `with_storage` also asks for the same storage levels to be left to the next window.
        """
        market, whole = self._window.market, self._held
        sizes = np.full(len(market.buses), np.inf)
        own_sizes = market.layout.sizes(self._window.solved().stacked_load(), self._grid)
        np.minimum.at(sizes, market.layout.bus, own_sizes)
        measure = (_random_direction(len(sizes)) / sizes) @ whole.flexible_load
        if with_storage:
            store = self._grid.storage
            carried = ~np.isnan(store.initial).reshape(self._grid.periods, -1)
            carried[:-1] = False
            weights = (
                _random_direction(carried.size)
                * carried.ravel()
                / self._grid.usual_power[store.bus]
            )
            measure += self._measure_of("stored", weights)
        fall, rise = self._optimal_set.change(measure)
        return rise - fall <= _SAME

    @cached_property
    def adjusting(self) -> WholeProgram:
        """P_GCE, in which black boxes answer nearby prices."""
        if not black_boxes(self._window.market):
            return self._held
        return whole_program(self._window, hold_black_boxes=False)

    @cached_property
    def _held(self) -> WholeProgram:
        return whole_program(self._window, hold_black_boxes=True)

    @cached_property
    def _optimal_set(self) -> OptimalSet:
        return OptimalSet(self._held.program, self._held.solution, self._held.stand_ins)

    @cached_property
    def _priced(self) -> tuple[WholeProgram, OptimalSet]:
        """The program whose dual solutions are the equilibrium prices, and its optimal set.

        A black box may pin prices that the grid leaves open. Finding that out takes many calls of
        it, so it is done only if the prices are open while it is held.
        """
        if not black_boxes(self._window.market) or self._has_unique_prices(
            self._held, self._optimal_set
        ):
            return self._held, self._optimal_set
        return self.adjusting, OptimalSet(self.adjusting.program, self.adjusting.solution)

    def _has_unique_prices(self, whole: WholeProgram, prices: OptimalSet) -> bool:
        levels = self._grid.price_levels(whole.dispatch.lmp)
        weights = _random_direction(len(levels)) * self._window.market.priced / levels
        fall, rise = prices.dual_change(np.pad(weights, (0, len(whole.program.rhs) - len(levels))))
        return rise - fall <= _SAME

    def _measure_of(self, variables: str, weights: Floats) -> Floats:
        return formulation(self._grid).weights(variables, weights, self._held.program.size)


def tonnes_by_offer(market: Market, periods: slice) -> Floats:
    """What one MW of each offer emits, period by period."""
    return market.tonnes_per_mw[periods][:, market.grid.generators.offers.unit].ravel()


def _random_direction(size: int) -> Floats:
    """Random weights. A convex set that has no width along them is almost surely one point."""
    draw = np.random.default_rng(0)
    return draw.uniform(0.5, 1.5, size) * draw.choice([-1, 1], size)

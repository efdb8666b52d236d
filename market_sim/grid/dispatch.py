"""A solved dispatch, and the two ways to get one: for fixed loads and for flexible ones."""

from dataclasses import dataclass, replace

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.grid.network import Grid
from market_sim.grid.program import dispatch_program, network_part
from market_sim.solvers import Solution, Solver, reduced_solver, sparse

_LARGE, _SHARP = 1000, 1e-8  # on so many buses, one dispatch this sharp is not worth polishing


@dataclass(frozen=True, eq=False)
class Dispatch:
    output: Floats  # by offer
    flow: Floats
    angle: Floats
    lmp: Floats
    flow_law_dual: Floats
    shed: Floats  # by bus; negative where a surplus was spilled

    @classmethod
    def read(cls, grid: Grid, solution: Solution) -> "Dispatch":
        """Pick the dispatch out of any program that begins with `dispatch_program`."""
        x, dual = solution
        offers, lines, buses = len(grid.offer_bus), len(grid.lines.names), len(grid.buses)
        return cls(
            output=x[:offers],
            flow=x[offers : offers + lines],
            angle=x[offers + lines : offers + lines + buses],
            lmp=dual[:buses],
            flow_law_dual=dual[buses : buses + lines],
            shed=np.zeros(buses),
        )

    def stacked(self) -> Floats:
        """The variables of `dispatch_program`."""
        return np.concatenate([self.output, self.flow, self.angle])

    def cost(self, grid: Grid) -> float:
        generators = grid.generators
        return float(generators.offers.cost(self.output).sum() + generators.constant.sum())

    def shadow_price(self, grid: Grid) -> Floats:
        """What one more MW of each line's limit saves; negative at the lower limit."""
        return grid.lines.across(self.lmp) + grid.lines.reactance * self.flow_law_dual

    def congested(self, grid: Grid) -> Ints:
        """The lines whose limit has a price, dearest first."""
        price = np.abs(self.shadow_price(grid))
        order = np.argsort(-price, kind="stable")
        return order[price[order] > 1e-6 * grid.price_levels(self.lmp)[grid.lines.start[order]]]


class FixedLoadDispatcher:
    """Dispatches loads that are given. With a value of lost load it may shed, or spill."""

    def __init__(self, grid: Grid, value_of_lost_load: float | None = None) -> None:
        self._grid = grid
        self._may_shed = value_of_lost_load is not None
        self._program = dispatch_program(grid)
        buses = np.arange(len(grid.buses))
        if value_of_lost_load is not None:
            self._program = self._program.with_columns(
                np.tile(buses, 2),
                np.repeat([1.0, -1.0], len(buses)),
                cost=value_of_lost_load,
                scale=np.tile(grid.usual_power, 2),
            )
        self._solver = Solver(self._program)

    def __call__(self, load: Floats, once: bool = False) -> Dispatch:
        grid, buses = self._grid, len(load)
        upper = self._program.upper.copy()
        if self._may_shed:
            upper[-2 * buses : -buses] = np.maximum(load, 0.0)
        self._solver.update(rhs=np.concatenate([load, self._program.rhs[buses:]]), upper=upper)
        solution = self._solver.solve(_SHARP * (once and buses > _LARGE))
        dispatch = Dispatch.read(grid, solution)
        if self._may_shed:
            shed = solution.x[-2 * buses : -buses] - solution.x[-buses:]
            shed[np.abs(shed) < 1e-10 * grid.usual_power] = 0.0
            if shed.any():
                return replace(dispatch, shed=shed)
        return replace(dispatch, lmp=_price_of_one_more(grid, dispatch))


def _price_of_one_more(grid: Grid, dispatch: Dispatch) -> Floats:
    """Where no unit is marginal a range of price levels is valid: take that of the next MW.

    An island with no spare unit takes that of the last MW.
    """
    offers, margin = grid.generators.offers, 1e-10 * grid.usual_power[grid.offer_bus]
    premium = offers.marginal_cost(dispatch.output) - dispatch.lmp[grid.offer_bus]
    island = grid.reference[grid.offer_bus]
    spare = dispatch.output < offers.upper - margin
    running = dispatch.output > offers.lower + margin
    rise, fall = np.full(len(grid.buses), np.inf), np.full(len(grid.buses), -np.inf)
    np.minimum.at(rise, island[spare], np.maximum(premium[spare], 0.0))
    np.maximum.at(fall, island[running], premium[running])
    rise[island[spare & running]] = 0.0
    shift = np.where(np.isfinite(rise), rise, np.where(np.isfinite(fall), fall, 0.0))
    return dispatch.lmp + shift[grid.reference]


class ScheduleDispatcher:
    """Chooses generation and schedules z for the least C(g) + sum(slope/2 * (z - wish)^2).

    `group` numbers the schedules' systems. Bounds hold for each schedule, then each group's sum.
    """

    def __init__(self, grid: Grid, buses: Ints, group: Ints) -> None:
        self._grid, self._count = grid, len(buses)
        program = dispatch_program(grid)
        self._own, groups = program, int(group.max(initial=-1)) + 1
        power, first = grid.usual_power[buses], np.searchsorted(group, np.arange(groups))
        program = program.with_columns(buses, -1.0, lower=-np.inf, scale=power)
        sums = sparse((groups, program.size), (group, self._own.size + np.arange(len(buses)), 1.0))
        program = program.with_rows(sums, np.zeros(groups)).with_columns(
            len(program.rhs) + np.arange(groups), -1.0, lower=-np.inf, scale=power[first]
        )
        self._groups = np.zeros(groups)
        self._solver = reduced_solver(program, *network_part(grid))

    def __call__(
        self, wish: Floats, slope: Floats, lower: Floats, upper: Floats, nearby: bool = False
    ) -> tuple[Dispatch, Floats]:
        own = self._own
        self._solver.update(
            cost=np.concatenate([own.cost, -slope * wish, self._groups]),
            added_diagonal=np.concatenate([np.zeros(own.size), slope, self._groups]),
            lower=np.concatenate([own.lower, lower]),
            upper=np.concatenate([own.upper, upper]),
        )
        solution = self._solver.solve(nearby=nearby)
        return Dispatch.read(self._grid, solution), solution.x[own.size :][: self._count]

"""The two ways to get a dispatch: for fixed loads and for flexible ones."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from market_sim._reductions import largest
from market_sim._types import Floats, Ints
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.network import Grid
from market_sim.grid.program import dispatch_program, network_part
from market_sim.solvers import (
    ROUGH,
    Program,
    ReducedSolver,
    Solver,
    reduced_solver,
    sparse,
)

_RESCALE = 1e4
_LARGE, _SHARP = 1000, 1e-8  # on so many buses, one dispatch this sharp is not worth polishing


def solver_for(
    grid: Grid, program: Program, hint: Dispatch | None = None
) -> "Solver | ReducedSolver":
    """For a program that begins with the grid's. A hint tells which limits to try first."""
    return reduced_solver(program, *network_part(grid), hint.solution(grid) if hint else None)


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
        self._solver = (
            solver_for(grid, self._program) if grid.periods > 1 else Solver(self._program)
        )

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
        if grid.has_devices:  # they tie islands and periods, whose prices cannot then move alone
            return dispatch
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

    Bounds hold for each schedule, and then for each row of `sums` over them.
    """

    def __init__(self, grid: Grid, buses: Ints, sums: sp.csr_array) -> None:
        self._grid, self._count = grid, len(buses)
        self._own, groups = dispatch_program(grid), sums.shape[0]
        power, (group, member) = grid.usual_power[buses], sums.nonzero()
        program = self._own.with_columns(buses, -1.0, lower=-np.inf, scale=power)
        rows = sparse((groups, program.size), (group, self._own.size + member, 1.0))
        program = program.with_rows(rows, np.zeros(groups)).with_columns(
            len(program.rhs) + np.arange(groups),
            -1.0,
            lower=-np.inf,
            scale=power[sums.indices[sums.indptr[:-1]]],
        )
        self._groups = np.zeros(groups)
        self._program, self._solver = program, solver_for(grid, program)
        self._dearer = 1.0  # than usual: the prices for which the solver is scaled

    def __call__(
        self,
        wish: Floats,
        slope: Floats,
        lower: Floats,
        upper: Floats,
        nearby: bool = False,
        rough: bool = False,
    ) -> tuple[Dispatch, Floats]:
        own = self._own
        self._solver.update(
            cost=np.concatenate([own.cost, -slope * wish, self._groups]),
            added_diagonal=np.concatenate([np.zeros(own.size), slope, self._groups]),
            lower=np.concatenate([own.lower, lower]),
            upper=np.concatenate([own.upper, upper]),
        )
        solution = self._solver.solve(ROUGH * rough, nearby)
        dispatch = Dispatch.read(self._grid, solution)
        self._rescale(dispatch)
        return dispatch, solution.x[own.size :][: self._count]

    def _rescale(self, dispatch: Dispatch) -> None:
        """Prices far above the offers would otherwise leave their rounding in the flows."""
        dearer = max(largest(dispatch.lmp / self._grid.usual_price) / _RESCALE, 1.0)
        if not self._dearer / _RESCALE < dearer < self._dearer * _RESCALE:
            program = replace(self._program, dual_scale=dearer * self._program.dual_scale)
            self._solver, self._dearer = solver_for(self._grid, program, dispatch), dearer

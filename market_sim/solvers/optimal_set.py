"""All the solutions of a program, given one: how far a linear measure can vary among them.

Every solution has the same gradient. So the variables may move only where that meets no curvature
and no reduced cost, and the duals only while each reduced cost keeps its sign. Both sets are
polyhedra, which are stated here as moves from the known solution, so that zero is always feasible.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from market_sim._types import Bools, Floats
from market_sim.errors import SolverError
from market_sim.solvers.program import Program, Solution, Unbounded, sparse
from market_sim.solvers.scaling import Scaling
from market_sim.solvers.simplex import Simplex

_TIED, _AT_BOUND = 1e-8, 1e-7  # of a variable's worth, and of its size


class OptimalSet:
    """The variables that are `held` count as constants."""

    def __init__(self, program: Program, solution: Solution, held: Bools | None = None) -> None:
        self._units = units = Scaling(program)
        self._program = scaled = units.program(program)
        x, dual = units.into(solution)
        self._reduced_cost = (scaled.gradient(x) - scaled.matrix.T @ dual) / units.worth
        self._down, self._up = np.minimum(scaled.lower - x, 0.0), np.maximum(scaled.upper - x, 0.0)
        self._near = _AT_BOUND * np.maximum(np.abs(x), 1.0)
        self._movable = (scaled.lower < scaled.upper) & (True if held is None else ~held)

    def change(self, measure: Floats) -> tuple[float, float]:
        """The most by which `measure @ x` can fall, and rise, at another solution."""
        return _extremes(self._moves, (measure * self._units.column)[self._tied])

    def dual_change(self, measure: Floats) -> tuple[float, float]:
        """The same for `measure @ dual`."""
        size = self._units.row_worth * self._units.money / self._units.row
        return _extremes(self._dual_moves, measure * size)

    def least_move(self, measure: Floats) -> Floats:
        """The move to a solution with the least `measure @ x`."""
        move = np.zeros(self._program.size)
        move[self._tied] = _least(self._moves, (measure * self._units.column)[self._tied])
        return move * self._units.column

    @cached_property
    def _tied(self) -> Bools:
        return self._movable & (np.abs(self._reduced_cost) <= _TIED)

    @cached_property
    def _moves(self) -> Simplex:
        program, tied = self._program, self._tied
        curvature = sp.csr_array(sp.vstack([program.hessian, program.hessian.T]))[:, tied]
        curvature.eliminate_zeros()
        curvature = curvature[np.diff(curvature.indptr) > 0]
        if curvature.shape[0]:
            curvature = sp.diags_array(1 / abs(curvature).max(axis=1).toarray().ravel()) @ curvature
        rows = sp.vstack([program.matrix[:, tied], curvature], format="csc")
        return _simplex(rows, self._down[tied], self._up[tied])

    @cached_property
    def _dual_moves(self) -> Simplex:
        """A row for each variable: by how much the move lowers its reduced cost."""
        units, movable = self._units, self._movable
        rows = sp.diags_array(1 / units.worth[movable]) @ self._program.matrix[:, movable].T
        endless = np.full(len(units.row), np.inf)
        simplex = _simplex(sp.csc_array(rows @ sp.diags_array(units.row_worth)), -endless, endless)
        at_lower, at_upper = -self._down <= self._near, self._up <= self._near
        least = np.where(at_lower, -np.inf, at_upper * np.minimum(self._reduced_cost, 0.0))
        most = np.where(at_upper, np.inf, at_lower * np.maximum(self._reduced_cost, 0.0))
        simplex.set_rows(least[movable], most[movable])
        return simplex


def _simplex(rows: sp.csc_array, lower: Floats, upper: Floats) -> Simplex:
    """For `rows @ x = 0` within the bounds."""
    count, size = rows.shape
    zeros, none = np.zeros(size), np.zeros(count)
    program = Program(sparse((size, size)), zeros, rows, none, lower, upper, zeros + 1, none)
    return Simplex(program)


def _extremes(simplex: Simplex, measure: Floats) -> tuple[float, float]:
    def fall(cost: Floats) -> float:
        try:
            return max(-float(cost @ _least(simplex, cost)), 0.0)
        except Unbounded:
            return np.inf

    return -fall(measure), fall(-measure)


def _least(simplex: Simplex, cost: Floats) -> Floats:
    if not cost.any():
        return np.zeros(len(cost))
    simplex.set_costs(np.arange(len(cost)), cost / np.abs(cost).max())
    if (found := simplex.solve()) is not None:
        return found.x
    if simplex.is_unbounded:
        raise Unbounded("the measure falls without limit among the solutions")
    raise SolverError("the set of solutions could not be searched")

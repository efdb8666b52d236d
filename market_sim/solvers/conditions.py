"""A scaled program's optimality (KKT) conditions, as one linear system over variables and duals."""

from copy import copy

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Bools, Floats
from market_sim.solvers.factors import SubmatrixSolver
from market_sim.solvers.program import Program, sparse, triplets

_REGULARISATION = 1e-11  # keeps degenerate systems solvable; iterative refinement removes its bias
_RUNAWAY = 1e5  # a point this many times larger than the program's data is no solution


class OptimalityConditions:
    """A point is the variables followed by the duals. Its residual is

        [H  -A'] [  x ]   [ cost]
        [A   0 ] [dual] + [ -rhs]

    which is each variable's reduced cost, and then each row's imbalance. At a solution the
    residual is zero, except that it may be positive for a variable on its lower bound, and
    negative for one on its upper bound. The duals have infinite bounds.

    Attributes:
        residual_scale: The typical size of each entry of the residual.
    """

    def __init__(self, program: Program, cost_scale: Floats) -> None:
        size = self._variables = program.size
        order = size + len(program.rhs)
        rows, columns, values = triplets(program.matrix)
        diagonal = np.arange(order)
        self.matrix = sparse(
            (order, order),
            triplets(program.hessian),
            (columns, size + rows, -values),
            (size + rows, columns, values),
            (diagonal, diagonal, 0.0),
        )
        self._magnitudes = abs(self.matrix)
        self.residual_scale = np.concatenate([cost_scale, np.ones(len(program.rhs))])
        self._point_scale = np.concatenate([np.ones(size), program.dual_scale])

        # Steps are solved with an equilibrated matrix, so that the regularisation is as small
        # for twenty cars as it is for the power system.
        rows, columns, _ = triplets(self.matrix)
        self._diagonal = np.flatnonzero(rows == columns)
        self._equilibration = np.sqrt(self._point_scale / self.residual_scale)
        self._equilibrated = self.matrix.copy()
        self._equilibrated.data *= self._equilibration[rows] * self._equilibration[columns]
        self._equilibrated.data[self._diagonal] += _REGULARISATION
        self._factors = SubmatrixSolver(self._equilibrated)
        self.set_data(program)

    def set_data(self, program: Program) -> None:
        """Take the program's costs, right-hand sides and bounds."""
        unlimited = np.full(len(program.rhs), np.inf)
        self._constant = np.concatenate([program.cost, -program.rhs])
        self.lower = np.concatenate([program.lower, -unlimited])
        self.upper = np.concatenate([program.upper, unlimited])
        self._least_size = np.maximum(np.abs(self._constant), self.residual_scale)
        self._runaway = _RUNAWAY * largest(self._least_size / self.residual_scale, 1.0)

    def set_diagonal(self, diagonal: Floats) -> None:
        """Replace the diagonal of the Hessian."""
        places = self._diagonal[: self._variables]
        equilibration = self._equilibration[: self._variables]
        self.matrix.data[places] = diagonal
        self._magnitudes.data[places] = diagonal
        self._equilibrated.data[places] = diagonal * equilibration**2 + _REGULARISATION
        self._factors = SubmatrixSolver(self._equilibrated)

    def damped(self, damping: float) -> "OptimalityConditions":
        """The same conditions, whose steps also pay `damping` for the square of their length."""
        other = copy(self)
        other._equilibrated = self._equilibrated.copy()
        other._equilibrated.data[self._diagonal] += damping
        other._factors = SubmatrixSolver(other._equilibrated)
        return other

    def residual(self, point: Floats) -> Floats:
        return self.matrix @ point + self._constant

    def term_size(self, point: Floats) -> Floats:
        """The size of the terms that make up each residual.

        It is capped, since otherwise a point that had run off toward infinity would make its own
        violations look small.
        """
        terms = np.minimum(self._magnitudes @ np.abs(point), self._runaway * self.residual_scale)
        return np.maximum(terms, self._least_size)

    def error(self, point: Floats) -> float:
        """The worst violation of any condition or bound, relative to its own size."""
        if not np.isfinite(point).all():
            return np.inf
        relative_residual = self.residual(point) / self.term_size(point)
        size = np.maximum(np.abs(point), 1.0)
        # A residual counts only as far as the variable has room to move against it.
        room_below, room_above = (point - self.lower) / size, (self.upper - point) / size
        return largest(np.clip(relative_residual, -room_above, room_below))

    def step(self, free: Bools, residual: Floats) -> Floats | None:
        """The move of the `free` entries that cancels their residuals; None if it is singular."""
        move = self._factors.solve(free, -self._equilibration * residual)
        if move is None or not np.isfinite(move).all():
            return None
        return self._equilibration * move

    def runs_away(self, move: Floats) -> bool:
        """Whether only the regularisation keeps this move finite."""
        return largest(move / self._point_scale) > self._runaway

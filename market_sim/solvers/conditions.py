"""A scaled program's optimality conditions, as one linear system over variables and duals."""

from copy import copy

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Bools, Floats
from market_sim.solvers.factors import Factors
from market_sim.solvers.program import Program, sparse, triplets

_REGULARISATION = 1e-11  # keeps degenerate systems solvable; refinement removes its bias
_RUNAWAY = 1e5


class Conditions:
    """`[H -A'; A 0] point + [cost; -rhs]` is zero, but for what the binding bounds take up.

    A point is the variables followed by the duals. `floor` is the least size of each condition,
    and `unit` the typical size of each entry of a point.
    """

    def __init__(self, program: Program, worth: Floats) -> None:
        size = self.size = program.size
        order = size + len(program.rhs)
        rows, columns, values = triplets(program.matrix)
        everything = np.arange(order)
        self.matrix = sparse(
            (order, order),
            triplets(program.hessian),
            (columns, size + rows, -values),
            (size + rows, columns, values),
            (everything, everything, 0.0),
        )
        self._sizes = abs(self.matrix)
        rows, columns, values = triplets(self.matrix)
        self._diagonal = np.flatnonzero(rows == columns)
        self.floor = np.concatenate([worth, np.ones(len(program.rhs))])
        self.unit = np.concatenate([np.ones(size), program.dual_scale])
        self._balance = np.sqrt(self.unit / self.floor)
        self._balanced = self.matrix.copy()
        self._balanced.data *= self._balance[rows] * self._balance[columns]
        self._balanced.data[self._diagonal] += _REGULARISATION
        self._factors = Factors(self._balanced)
        self.set_data(program)

    def set_data(self, program: Program) -> None:
        endless = np.full(len(program.rhs), np.inf)
        self.offset = np.concatenate([program.cost, -program.rhs])
        self.lower = np.concatenate([program.lower, -endless])
        self.upper = np.concatenate([program.upper, endless])
        self._least = np.maximum(np.abs(self.offset), self.floor)
        self.reach = _RUNAWAY * largest(self._least / self.floor, 1.0)

    def set_diagonal(self, diagonal: Floats) -> None:
        places, balance = self._diagonal[: self.size], self._balance[: self.size]
        self.matrix.data[places] = self._sizes.data[places] = diagonal
        self._balanced.data[places] = diagonal * balance**2 + _REGULARISATION
        self._factors = Factors(self._balanced)

    def damped(self, damping: float) -> "Conditions":
        """The same conditions, whose steps also pay `damping` for the square of their length."""
        other = copy(self)
        other._balanced = self._balanced.copy()
        other._balanced.data[self._diagonal] += damping
        other._factors = Factors(other._balanced)
        return other

    def residual(self, point: Floats) -> Floats:
        return self.matrix @ point + self.offset

    def magnitude(self, point: Floats) -> Floats:
        """The size of each condition's own terms. Uncapped, a runaway point would excuse itself."""
        terms = np.minimum(self._sizes @ np.abs(point), self.reach * self.floor)
        return np.maximum(terms, self._least)

    def error(self, point: Floats) -> float:
        """The worst violation of any condition, relative to that condition's own size."""
        if not np.isfinite(point).all():
            return np.inf
        pull, own = self.residual(point) / self.magnitude(point), np.maximum(np.abs(point), 1.0)
        return largest(np.clip(pull, (point - self.upper) / own, (point - self.lower) / own))

    def step(self, moving: Bools, residual: Floats) -> Floats | None:
        """The move of the `moving` entries that cancels their residuals; None if singular."""
        move = self._factors.solve(moving, -self._balance * residual)
        return self._balance * move if move is not None and np.isfinite(move).all() else None

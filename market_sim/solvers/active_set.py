"""Newton's method on the optimality conditions, from a nearby solution.

It serves twice. It sharpens an interior-point answer to rounding error, which prices on a step
of the supply curve need. And from one round to the next, when the same limits bind, it gives the
new answer for the price of a back-substitution.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from market_sim._types import Bools, Floats, largest
from market_sim.solvers.program import Program, Solution, sparse, triplets

_REGULARISATION = 1e-9  # keeps degenerate systems solvable; refinement removes its bias
_ACCURACY = 1e-12
_REFINEMENTS = 6
_GUESSES = 4


class ActiveSet:
    """The system [H -A'; A 0] of one program, factored for the variables that are free."""

    def __init__(self, program: Program) -> None:
        size = program.size
        order = size + len(program.rhs)
        rows, columns, values = triplets(program.matrix)
        everything = np.arange(order)
        self._system = sparse(
            (order, order),
            triplets(program.hessian),
            (columns, size + rows, -values),
            (size + rows, columns, values),
            (everything, everything, 0.0),
        )
        self._rows, self._columns, _ = triplets(self._system)
        self._diagonal = np.flatnonzero(self._rows == self._columns)
        self._factored: tuple[Bools, SuperLU] | None = None

    def set_diagonal(self, diagonal: Floats) -> None:
        self._system.data[self._diagonal[: len(diagonal)]] = diagonal
        self._factored = None

    def improve(self, program: Program, start: Solution, exact: bool) -> Solution | None:
        """The exact solution, if one of the first few guesses at the binding bounds is right."""
        size, lower, upper = program.size, program.lower, program.upper
        offset = np.concatenate([program.cost, -program.rhs])
        point = np.concatenate(start)
        x, dual = point[:size], point[size:]
        moving = np.ones(len(point), dtype=bool)
        # An exact start shows its binding bounds; an interior one only leans toward them.
        wish = x.copy() if exact else x - (self._system @ point + offset)[:size]
        for _ in range(_GUESSES):
            moving[:size] = (lower < wish) & (wish < upper)
            np.copyto(x, np.clip(wish, lower, upper), where=~moving[:size])
            factors = self._factor(moving)
            if factors is None:
                return None
            residual = self._system @ point + offset
            for _ in range(_REFINEMENTS):
                point -= factors.solve(residual * moving) * moving
                residual = self._system @ point + offset
                if largest(residual * moving) <= _ACCURACY / 100 * largest(point, 1.0):
                    break
            reach = program.reach(x)
            wish = x - residual[:size] * (reach / largest(dual, 1.0))
            error = max(largest(x - np.clip(wish, lower, upper)), largest(residual[size:]))
            if error <= _ACCURACY * reach:
                return Solution(np.clip(x, lower, upper), dual)
            if not largest(point) < 1e3 * max(largest(start.x, 1.0), largest(start.dual)):
                return None  # this guess has no solution
        return None

    def _factor(self, moving: Bools) -> SuperLU | None:
        if self._factored is None or not np.array_equal(moving, self._factored[0]):
            values = self._system.data * (moving[self._rows] & moving[self._columns])
            values[self._diagonal] += np.where(moving, _REGULARISATION, 1.0)
            pattern = (values, self._system.indices, self._system.indptr)
            try:
                # Networks have no dense blocks, so supernodes cost more than they save.
                factors = splu(sp.csc_array(pattern, self._system.shape), panel_size=1, relax=1)
                self._factored = moving.copy(), factors
            except RuntimeError:  # singular to working precision
                return None
        return self._factored[1]

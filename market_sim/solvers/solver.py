"""Scales a program, picks the solver, and believes residuals rather than statuses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from market_sim._types import Floats, largest
from market_sim.errors import SolverError
from market_sim.solvers.active_set import ActiveSet
from market_sim.solvers.backends import Piqp, clarabel_solve, gap_program, highs
from market_sim.solvers.program import Infeasible, Program, Solution, sparse, triplets

_ACCURATE = 1e-8
_USABLE = 1e-5  # the last resort; the certificate then shows what such an answer is worth
_SHARP = 1e-10
_LARGE = 5000  # variables; beyond this the simplex method falls far behind, even on an LP

Backend = Callable[[Program], Solution | None]


def solve(program: Program) -> Solution:
    """Solve once. Raises Infeasible, Unbounded or SolverError."""
    return Solver(program).solve()


class Solver:
    """A program that is solved again and again as its data change."""

    def __init__(self, program: Program) -> None:
        scale = self._scale = program.scale
        rows, columns, values = triplets(program.matrix)
        values = values * scale[columns]
        row_scale = np.zeros(len(program.rhs))
        np.maximum.at(row_scale, rows, np.abs(values))
        self._row_scale = np.where(row_scale > 0, row_scale, 1.0)

        left, right, curvature = triplets(program.hessian)
        curvature = curvature * scale[left] * scale[right]
        weights = np.abs(program.cost * scale) + program.hessian.diagonal() * scale**2
        self._money = float(np.median(weights[weights > 0])) if weights.any() else 1.0
        everything = np.arange(program.size)
        hessian = sparse(
            program.hessian.shape,
            (left, right, curvature / self._money),
            (everything, everything, 0.0),
        )
        self._diagonal = np.flatnonzero(np.equal(*triplets(hessian)[:2]))
        self._own_diagonal = hessian.data[self._diagonal]
        self._symmetric = bool((left == right).all()) or (
            largest((hessian - hessian.T).data) <= 1e-14 * largest(hessian.data)
        )
        self._program = Program(
            hessian=hessian,
            cost=program.cost * scale / self._money,
            matrix=sparse(program.matrix.shape, (rows, columns, values / self._row_scale[rows])),
            rhs=program.rhs / self._row_scale,
            lower=program.lower / scale,
            upper=program.upper / scale,
            scale=np.ones(program.size),
        )
        self._active_set = ActiveSet(self._program)
        self._piqp = Piqp()
        self._exact: Solution | None = None

    def update(
        self,
        *,
        cost: Floats | None = None,
        rhs: Floats | None = None,
        upper: Floats | None = None,
        added_diagonal: Floats | None = None,
    ) -> None:
        """Replace some data. `added_diagonal` adds to the Hessian that the program came with."""
        old = self._program
        self._program = replace(
            old,
            cost=old.cost if cost is None else cost * self._scale / self._money,
            rhs=old.rhs if rhs is None else rhs / self._row_scale,
            upper=old.upper if upper is None else upper / self._scale,
        )
        if added_diagonal is not None:
            diagonal = self._own_diagonal + added_diagonal * self._scale**2 / self._money
            if not np.array_equal(diagonal, old.hessian.data[self._diagonal]):
                old.hessian.data[self._diagonal] = diagonal
                self._active_set.set_diagonal(diagonal)

    def solve(self, once: bool = False) -> Solution:
        """Solve the program as it stands. Raises Infeasible, Unbounded or SolverError.

        With `once`, a large program's answer is left unpolished if it is sharp already.
        """
        if self._exact is not None:
            self._exact = self._active_set.improve(self._program, self._exact, exact=True)
        x, dual = self._exact or self._solve_afresh(once)
        return Solution(x * self._scale, dual * self._money / self._row_scale)

    def _solve_afresh(self, once: bool) -> Solution:
        program, large = self._program, self._program.size > _LARGE
        best, least_error, refusals = None, _USABLE, 0
        for backend in self._backends():
            found = backend(program)
            refusals += found is None
            if large and refusals == 2:  # HiGHS would take long to say the same
                raise Infeasible("the constraints cannot all be met")
            if found is None or not np.isfinite(error := program.error(found)):
                continue
            # On a degenerate LP, PIQP's duals can swell until they hide a real error.
            trusted = backend is not self._piqp or program.hessian.data.any()
            if once and large and trusted and error <= _SHARP:
                return found
            self._exact = self._active_set.improve(program, found, exact=False)
            if self._exact is not None:
                return self._exact
            if trusted and error <= _ACCURATE:
                return found
            if error < least_error:
                best, least_error = found, error
        if best is None:
            highs(program.without_objective())
            raise SolverError("no solver reached the accuracy needed; check the input's units")
        return best

    def _backends(self) -> list[Backend]:
        if not self._symmetric:
            return [_through_gap(Piqp()), _through_gap(clarabel_solve)]
        if self._program.hessian.data.any():
            return [self._piqp, clarabel_solve]
        if self._program.size > _LARGE:
            return [self._piqp, clarabel_solve, highs]
        return [highs, self._piqp, clarabel_solve]


def _through_gap(backend: Backend) -> Backend:
    def solve_inequality(program: Program) -> Solution | None:
        found = backend(gap_program(program))
        if found is None:
            return None
        x, dual, _ = np.split(found.x, [program.size, program.size + len(program.rhs)])
        return Solution(x, dual)

    return solve_inequality

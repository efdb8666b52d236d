"""Scales a program, picks the solver, and believes residuals rather than statuses."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.errors import SolverError
from market_sim.solvers.accelerator.interior import Interior
from market_sim.solvers.active_set import Vertex, leaning, sharpen, sharpen_among_ties
from market_sim.solvers.backends import Piqp, clarabel_solve, gap_program, highs, ray
from market_sim.solvers.conditions import Conditions
from market_sim.solvers.program import Infeasible, Program, Solution, Unbounded, triplets
from market_sim.solvers.record import SolverPath, note_fallback, note_path
from market_sim.solvers.scaling import Scaling

_ACCURATE = 1e-8
_USABLE = 1e-6  # the last resort; the certificate then shows what such an answer is worth
_CLOSE, _NEAR = 1e-4, 0.5
_LARGE = 5000  # variables; beyond this the simplex method falls far behind, even on an LP
_FEW_PIVOTS, _MANY_PIVOTS = 60, 1000
_WARM_BANDED_PIVOTS = 60
_ROUNDING = 1e-11
_REMOTE = 1e4  # costs and bounds this far beyond their typical size only hinder an interior method
_HIGHER_CEILING = 100.0

Backend = Callable[[Program], Solution | None]


def solve(program: Program) -> Solution:
    """Solve once. Raises Infeasible, Unbounded or SolverError."""
    return Solver(program).solve()


def find_ray(program: Program) -> Floats | None:
    """A feasible direction in which the cost falls for ever, in units of the variables' sizes."""
    scaling = Scaling(program)
    return ray(scaling.program(program), scaling.worth)


class Solver:
    """A program that is solved again and again as its data change."""

    def __init__(self, program: Program, start: Solution | None = None) -> None:
        self._scaling = Scaling(program)
        self._program = scaled = self._scaling.program(program)
        left, right, curvature = triplets(scaled.hessian)
        self._diagonal = np.flatnonzero(left == right)
        self._own_diagonal = curvature[self._diagonal]
        self._symmetric = len(curvature) == program.size or (
            largest((scaled.hessian - scaled.hessian.T).data) <= 1e-14 * largest(curvature)
        )
        self._conditions = Conditions(scaled, self._scaling.worth)
        self._piqp, self._interior = Piqp(), Interior()
        self._warm_pivots = min(12 + scaled.matrix.nnz // 100, 150)  # about the cost of a new start
        self._cost_ceiling = _REMOTE
        self._last: Vertex | None = None
        if start is not None:
            self._last = leaning(self._conditions, np.concatenate(self._scaling.into(start)))
            paid = (scaled.cost / self._scaling.worth)[self._last.side[: program.size] >= 0]
            self._cost_ceiling = max(_REMOTE, _HIGHER_CEILING * paid.max(initial=0.0))

    def update(
        self,
        *,
        cost: Floats | None = None,
        rhs: Floats | None = None,
        lower: Floats | None = None,
        upper: Floats | None = None,
        added_diagonal: Floats | None = None,
    ) -> None:
        """Replace some data. `added_diagonal` adds to the Hessian that the program came with."""
        old, units = self._program, self._scaling
        self._program = replace(
            old,
            cost=old.cost if cost is None else cost * units.column / units.money,
            rhs=old.rhs if rhs is None else rhs / units.row,
            lower=old.lower if lower is None else lower / units.column,
            upper=old.upper if upper is None else upper / units.column,
        )
        self._conditions.set_data(self._program)
        if added_diagonal is not None:
            diagonal = self._own_diagonal + added_diagonal * units.column**2 / units.money
            if not np.array_equal(diagonal, old.hessian.data[self._diagonal]):
                old.hessian.data[self._diagonal] = diagonal
                self._conditions.set_diagonal(diagonal)

    def solve(self, enough: float = 0.0, nearby: bool = False) -> Solution:
        """Solve the program as it stands. Raises Infeasible, Unbounded or SolverError.

        A new answer is left unpolished if its error is at most `enough`.
        With `nearby`, only an answer close to the last one is looked for.
        """
        warm = self._last and sharpen(self._conditions, self._last, self._warm_pivots)
        if nearby and not warm:
            raise SolverError("no solution is near the last one")
        if warm:
            note_path(SolverPath.ACTIVE_SET)
        self._last = warm or self._solve_afresh(enough)
        point, size = self._last.point, self._program.size
        return self._scaling.out_of(Solution(point[:size], point[size:]))

    def solve_banded(self, near: bool, rough: bool) -> Solution:
        """The quick ways for a program over many periods. Raises SolverError if they fail.

        Pivots from the last solution are tried only if that may be `near`. A `rough` answer is
        not sharpened.
        """
        conditions, found = self._conditions, self._last
        if found and not conditions.error(found.point) <= _ROUNDING:
            found = sharpen(conditions, found, _WARM_BANDED_PIVOTS) if near else None
        if (
            not found
            and self._symmetric
            and (inner := self._tamed(partial(self._interior, rough=rough))(self._program))
        ):
            found = leaning(conditions, np.concatenate(inner))
            if not rough:
                found = sharpen_among_ties(conditions, found) or sharpen(
                    conditions, found, _MANY_PIVOTS
                )
        if not found:
            raise SolverError("the banded method did not solve the program")
        self._last, size = found, self._program.size
        return self._scaling.out_of(Solution(found.point[:size], found.point[size:]))

    def _solve_afresh(self, enough: float) -> Vertex:
        program, conditions = self._program, self._conditions
        large, refusals = program.size > _LARGE, 0
        rough: list[tuple[float, Vertex]] = []
        for backend in self._backends():
            found = backend(program)
            if found is None or not np.isfinite(point := np.concatenate(found)).all():
                if (refusals := refusals + 1) == 1 and not large:
                    self._refuse_if_hopeless()
                if large and refusals == 2:  # HiGHS would take long to say the same
                    self._refuse_if_unbounded()
                    raise Infeasible("the constraints cannot all be met")
                continue
            near, error = leaning(conditions, point), conditions.error(point)
            if error <= enough:
                return near
            if exact := sharpen(conditions, near, _MANY_PIVOTS if error < _CLOSE else _FEW_PIVOTS):
                if rough or refusals:
                    note_fallback(
                        "The first solver gave no answer that could be sharpened; a later one did."
                    )
                return exact
            if large and error <= _ACCURATE:
                note_fallback(
                    "An answer could not be sharpened, and was accepted with an error below 1e-8."
                )
                return near
            if not (rough or refusals or large):
                self._refuse_if_hopeless()
            rough.append((error, near))
        rough.sort(key=lambda entry: entry[0])
        for start in filter(None, [*(near for error, near in rough if error < _NEAR), self._last]):
            if exact := sharpen(conditions, start, _MANY_PIVOTS):
                return exact
        if large:
            self._refuse_if_hopeless()
        elif exact := self._from_a_corner():
            return exact
        if not (rough and rough[0][0] <= _USABLE):
            raise SolverError("no solver reached the accuracy needed")
        note_fallback(
            "An answer could not be sharpened, and was accepted with an error below 1e-6."
        )
        return rough[0][1]

    def _from_a_corner(self) -> Vertex | None:
        """Where the constraints leave no interior, interior methods lose their way."""
        corner = highs(self._program) or highs(self._program.without_objective())
        if corner is None:
            return None
        point, conditions = np.concatenate(corner), self._conditions
        side = np.where(point <= conditions.lower, -1.0, point >= conditions.upper)
        return sharpen(conditions, Vertex(point, side), _MANY_PIVOTS)

    def _refuse_if_hopeless(self) -> None:
        highs(self._program.without_objective())
        self._refuse_if_unbounded()

    def _refuse_if_unbounded(self) -> None:
        if ray(self._program, self._scaling.worth) is not None:
            highs(self._program.without_objective())  # it may be infeasible as well
            raise Unbounded("the cost falls without limit")

    def _backends(self) -> list[Backend]:
        if not self._symmetric:
            return [self._tamed(_through_gap(Piqp())), self._tamed(_through_gap(clarabel_solve))]
        interior = [self._tamed(self._piqp), self._tamed(clarabel_solve)]
        if self._program.hessian.data.any():
            return [*interior, clarabel_solve]
        return [*interior, highs] if self._program.size > _LARGE else [highs, *interior]

    def _tamed(self, backend: Backend) -> Backend:
        """Without remote bounds and prohibitive costs. Sharpening restores them.

        A cost is not prohibitive if the answer pays it, so the ceiling then rises, for good.
        """

        def solve_tamed(program: Program) -> Solution | None:
            lower, upper, cost = program.lower, program.upper, program.cost
            far = _REMOTE * largest(program.rhs, 1.0)
            within_reach = replace(
                program,
                lower=np.where(lower < -far, -np.inf, lower),
                upper=np.where(upper > far, np.inf, upper),
            )
            while True:
                ceiling = self._cost_ceiling * self._scaling.worth
                lowered = np.isfinite(lower) & (cost > ceiling)
                found = backend(replace(within_reach, cost=np.where(lowered, ceiling, cost)))
                if found is None or not (found.x[lowered] > lower[lowered] + _CLOSE).any():
                    return found
                self._cost_ceiling *= _HIGHER_CEILING

        return solve_tamed


def _through_gap(backend: Backend) -> Backend:
    def solve_inequality(program: Program) -> Solution | None:
        found = backend(gap_program(program))
        if found is None:
            return None
        x, dual, _ = np.split(found.x, [program.size, program.size + len(program.rhs)])
        return Solution(x, dual)

    return solve_inequality

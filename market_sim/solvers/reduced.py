"""A program without the variables that the others determine: for a grid, the shift-factor form.

Flows and angles follow from the injections, and few lines ever bind. So they are eliminated, and
a line's limit comes back as one dense row only once a solution has broken it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats, Ints
from market_sim.errors import SolverError
from market_sim.solvers.accelerator.sifting import Sifting
from market_sim.solvers.accelerator.simplex_warm_start import Guide
from market_sim.solvers.choice import accelerates
from market_sim.solvers.elimination import Elimination
from market_sim.solvers.program import Program, Solution, Unbounded, sparse
from market_sim.solvers.record import SolverPath, note_fallback, note_path
from market_sim.solvers.solver import Solver

_WORTHWHILE = 120  # variables to eliminate
_NEW_LIMITS = 20  # at a time, or half of those watched already
_WARM_CHANGES = 30
_SPARED = 2  # variables that a rough answer may hold wrongly, for the sake of a warm start
_INSIDE = 1e-4
ROUGH = 1e-3  # with this for `enough`, a large program's answer may break limits not yet watched
_FEW, _COARSE = 5, 1e-4
_CLOSE = 0.04  # of its range, a flow this near its limit is watched along with those that bind


def reduced_solver(
    program: Program, rows: Ints, columns: Ints, hint: Solution | None = None
) -> "Solver | ReducedSolver":
    """`rows` determine the variables in `columns`, which have no cost. A singular network, as
    with a loop of lines without reactance, is solved whole.

    `hint` is a rough solution in the program's first variables and rows.
    """
    if len(columns) >= _WORTHWHILE:
        try:
            return ReducedSolver(program, Elimination(program, rows, columns), hint)
        except np.linalg.LinAlgError:
            pass
    return Solver(program)


class ReducedSolver:
    """Used as a `Solver` is, on the whole program's variables and rows."""

    def __init__(self, program: Program, network: Elimination, hint: Solution | None) -> None:
        self._program, self._added = program, np.zeros(program.size)
        self._network, self._hint = network, hint
        self._sifting = Sifting(program, network.kept)
        self._large = accelerates(len(network.kept))
        self._free = np.zeros(program.size, dtype=bool)
        self._changes = 0  # of binding bounds, by the last answer
        self._guide: Guide | None = None
        self._solver: Solver | None = None
        self._start: Solution | None = None  # in the whole program's variables

    def update(self, *, added_diagonal: Floats | None = None, **data: Floats) -> None:
        self._program = replace(self._program, **data)  # type: ignore[arg-type]
        if added_diagonal is not None:
            self._added = added_diagonal

    def solve(self, enough: float = 0.0, nearby: bool = False) -> Solution:
        note_path(SolverPath.ACCELERATOR if self._large else SolverPath.SHIFT_FACTORS)
        if not self._large:
            return self._solve(enough, nearby)
        if self._hint is not None:
            self._begin(self._hint)
            self._hint = None
        if self._start is not None:
            with suppress(SolverError):
                return self._solve(enough, nearby, banded=True)
        if self._follow_guide():
            with suppress(SolverError):
                return self._solve(enough, False, banded=True)
        else:
            self._sifting.working[:], self._solver = True, None
        note_fallback("The accelerator gave no answer, so the general solvers took over.")
        return self._solve(0.0, False)

    def _solve(self, enough: float, nearby: bool, banded: bool = False) -> Solution:
        program, network = self._program, self._network
        bounds = program.lower[network.kept], program.upper[network.kept]
        rough, spared = False, _SPARED * (banded and enough >= ROUGH)
        while True:
            try:
                x, dual = self._solve_watched(_COARSE if rough else enough, nearby, banded)
            except Unbounded:
                limited = np.isfinite(program.lower) | np.isfinite(program.upper)
                if not len(
                    unwatched := np.setdiff1d(
                        np.flatnonzero(limited[network.gone]), network.watched
                    )
                ):
                    raise
                self._watch(unwatched, None)
                continue
            except SolverError:
                if nearby or banded or not self._sifting.widen(*bounds):
                    raise
                self._solver = None
                continue
            whole, new = (
                Solution(x, network.whole_dual(dual)),
                network.broken(program, x, _NEW_LIMITS),
            )
            if (self._large and self._sifting.review(self._gain(*whole), *bounds, spared)) or len(
                new
            ) > spared // 3:
                # While many limits are still to be found, a rough new start is the cheaper way on.
                rough = not (nearby or self._large) and (rough or len(new) > _FEW)
                self._watch(new, None if rough else Solution(x, dual))
                if not (banded and enough >= ROUGH):
                    continue
            elif rough:
                rough = False
                continue
            inset = _INSIDE * program.scale
            free = (x > program.lower + inset) & (x < program.upper - inset)
            self._changes, self._free = int((free != self._free).sum()), free
            self._start = Solution(x, dual)
            return whole

    def _solve_watched(self, enough: float, nearby: bool, banded: bool) -> Solution:
        """All the variables, and the duals of the rows that are left."""
        program, network, working = self._program, self._network, self._sifting.working
        watched = network.gone[network.watched]
        own = np.concatenate([network.kept[working], watched])
        held = self._sifting.held(program.lower[network.kept], program.upper[network.kept])
        data = {name: getattr(program, name)[own] for name in ("cost", "lower", "upper")}
        data["rhs"] = network.rhs(program.rhs) - (network.matrix @ held if held.any() else 0.0)
        if self._solver is None:
            rows, limits = len(data["rhs"]), np.arange(len(watched))
            flows = sparse((rows, len(watched)), (len(network.others) + limits, limits, 1.0))
            by_flow = abs(program.matrix[:, watched]).T.multiply(program.dual_scale).tocsr()
            dual_scale = by_flow.max(axis=1).toarray().ravel() if len(watched) else []
            reduced = Program(
                hessian=program.hessian[own][:, own],
                matrix=sp.hstack([network.matrix[:, working].tocsc(), flows], format="csc"),
                scale=program.scale[own],
                dual_scale=np.concatenate([program.dual_scale[network.others], dual_scale]),
                **data,
            )
            start = self._start and Solution(
                self._start.x[own], np.pad(self._start.dual, (0, rows - len(self._start.dual)))
            )
            self._solver = Solver(reduced, start)
        self._solver.update(**data, added_diagonal=self._added[own])
        near = self._changes <= _WARM_CHANGES
        found, x = (
            self._solver.solve_banded(near, enough >= ROUGH)
            if banded
            else self._solver.solve(enough, nearby),
            np.empty(program.size),
        )
        x[network.kept] = held
        x[own] = found.x
        x[network.gone] = network.implied(program.rhs, x[network.kept])
        x[own] = found.x
        return Solution(x, found.dual)

    def _gain(self, x: Floats, dual: Floats) -> Floats:
        program = self._program
        return (program.matrix.T @ dual - program.gradient(x) - self._added * x)[self._network.kept]

    def _watch(self, new: Ints, start: Solution | None) -> None:
        if len(new):
            self._network.watch(new)
        self._solver, self._start = None, start

    def _follow_guide(self) -> bool:
        """Start again from the guide's rough solution, if it has one."""
        program = self._program
        curvature = program.hessian.diagonal() + self._added
        if self._guide is None:
            self._guided = self._network.unwatched()
            self._guide = Guide(program, self._guided, curvature)
        if (found := self._guide.solve(program, curvature)) is not None:
            self._begin(Solution(found.x, self._guided.whole_dual(found.dual)))
        return found is not None

    def _begin(self, near: Solution) -> None:
        """Choose the limits and the variables that matter near a rough solution."""
        program, network = self._program, self._network.unwatched()
        x, dual = (
            np.pad(near.x, (0, program.size - len(near.x))),
            np.pad(near.dual, (0, len(program.rhs) - len(near.dual))),
        )
        self._sifting.begin(
            self._gain(x, dual), program.lower[network.kept], program.upper[network.kept]
        )
        lower, upper, flow = (own[network.gone] for own in (program.lower, program.upper, x))
        margin = _CLOSE * np.where(
            np.isfinite(upper - lower), upper - lower, program.scale[network.gone]
        )
        network.watch(np.flatnonzero(np.minimum(upper - flow, flow - lower) <= margin))
        pull = (program.matrix.T @ dual)[network.gone[network.watched]]
        self._network, self._solver, self._start = (
            network,
            None,
            Solution(x, np.r_[dual[network.others], pull]),
        )

"""A program without the variables that the others determine: for a grid, the shift-factor form.

Flows and angles follow from the injections, and few lines ever bind. So they are eliminated, and
a line's limit comes back as one dense row only once a solution has broken it.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from market_sim._reductions import largest
from market_sim._types import Floats, Ints
from market_sim.solvers.active_set import EXACT
from market_sim.solvers.program import Program, Solution, Unbounded, sparse
from market_sim.solvers.solver import Solver

_WORTHWHILE = 120  # variables to eliminate
_NEW_LIMITS = 20  # at a time, or half of those watched already
_FEW, _ROUGH = 5, 1e-4
_NO_EFFECT = 1e-13  # a shift factor below this is rounding


def reduced_solver(program: Program, rows: Ints, columns: Ints) -> "Solver | ReducedSolver":
    """`rows` determine the variables in `columns`, which have no cost. A singular network, as
    with a loop of lines without reactance, is solved whole."""
    if len(columns) >= _WORTHWHILE:
        try:
            return ReducedSolver(program, rows, columns)
        except np.linalg.LinAlgError:
            pass
    return Solver(program)


class ReducedSolver:
    """Used as a `Solver` is, on the whole program's variables and rows."""

    def __init__(self, program: Program, rows: Ints, columns: Ints) -> None:
        self._program, self._added = program, np.zeros(program.size)
        self._rows, self._gone = rows, columns
        self._kept = np.setdiff1d(np.arange(program.size), columns)
        self._others = np.setdiff1d(np.arange(len(program.rhs)), rows)
        by_row = sp.csr_array(program.matrix)
        determining, others = by_row[rows], by_row[self._others]
        network = sp.csc_array(determining[:, columns])
        try:
            self._factors = splu(network, panel_size=1, relax=1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        probe = program.scale[columns]
        if not largest(self._factors.solve(network @ probe) / probe - 1) < 1e-8:
            raise np.linalg.LinAlgError
        self._injection = determining[:, self._kept]
        self._watched = np.empty(0, dtype=np.intp)
        self._shift = self._through_network(others[:, columns])
        self._matrix = others[:, self._kept] - self._shift @ self._injection
        self._solver: Solver | None = None
        self._start: Solution | None = None

    def update(self, *, added_diagonal: Floats | None = None, **data: Floats) -> None:
        self._program = replace(self._program, **data)  # type: ignore[arg-type]
        if added_diagonal is not None:
            self._added = added_diagonal

    def solve(self, enough: float = 0.0, nearby: bool = False) -> Solution:
        program, gone = self._program, self._gone
        lower, upper = program.lower[gone], program.upper[gone]
        rough = False
        while True:
            try:
                x, dual = self._solve_watched(_ROUGH if rough else enough, nearby)
            except Unbounded:
                limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
                if not len(unwatched := np.setdiff1d(limited, self._watched)):
                    raise
                self._watch(unwatched, None)
                continue
            kept = x[: len(self._kept)]
            implied = self._factors.solve(program.rhs[self._rows] - self._injection @ kept)
            implied[self._watched] = x[len(kept) :]
            beyond = np.abs(implied - np.clip(implied, lower, upper))
            beyond[self._watched] = 0.0
            broken = np.flatnonzero(beyond > EXACT * program.scale[gone])
            if not len(broken):
                if not rough:
                    break
                rough = False
                continue
            worst = np.argsort(-beyond[broken] / (np.abs(implied[broken]) + beyond[broken]))
            new = broken[worst[: max(_NEW_LIMITS, len(self._watched) // 2)]]
            # While many limits are still to be found, a rough new start is the cheaper way on.
            rough = not nearby and (rough or len(new) > _FEW)
            start = Solution(np.r_[x, implied[new]], np.r_[dual, np.zeros(len(new))])
            self._watch(new, None if rough else start)
        whole = Solution(np.empty(program.size), np.empty(len(program.rhs)))
        whole.x[self._kept], whole.x[gone] = kept, implied
        whole.dual[self._others] = dual[: len(self._others)]
        whole.dual[self._rows] = -(dual @ self._shift)
        return whole

    def _solve_watched(self, enough: float, nearby: bool) -> Solution:
        program, watched = self._program, self._gone[self._watched]
        own = np.concatenate([self._kept, watched])
        rhs = np.concatenate([program.rhs[self._others], np.zeros(len(watched))])
        data = {name: getattr(program, name)[own] for name in ("cost", "lower", "upper")}
        data["rhs"] = rhs - self._shift @ program.rhs[self._rows]
        if self._solver is None:
            limits = np.arange(len(watched))
            flows = sparse((len(rhs), len(watched)), (len(self._others) + limits, limits, 1.0))
            by_flow = abs(program.matrix[:, watched]).T.multiply(program.dual_scale).tocsr()
            dual_scale = by_flow.max(axis=1).toarray().ravel() if len(watched) else []
            reduced = Program(
                hessian=program.hessian[own][:, own],
                matrix=sp.hstack([self._matrix, flows], format="csc"),
                scale=program.scale[own],
                dual_scale=np.concatenate([program.dual_scale[self._others], dual_scale]),
                **data,
            )
            self._solver = Solver(reduced, self._start)
        self._solver.update(**data, added_diagonal=self._added[own])
        return self._solver.solve(enough, nearby)

    def _watch(self, new: Ints, start: Solution | None) -> None:
        """Add the row `copy - variable = 0` for each, with the bounds on the copy."""
        picks = sparse((len(new), len(self._gone)), (np.arange(len(new)), new, -1.0))
        shift = self._through_network(sp.csr_array(picks))
        self._watched = np.concatenate([self._watched, new])
        self._shift = sp.vstack([self._shift, shift], format="csr")
        self._matrix = sp.vstack([self._matrix, -shift @ self._injection], format="csr")
        self._solver, self._start = None, start

    def _through_network(self, rows: sp.csr_array) -> sp.csr_array:
        """Rows over the eliminated variables, as combinations of the determining rows."""
        entries = []
        for row in np.flatnonzero(np.diff(rows.indptr)):
            own = slice(rows.indptr[row], rows.indptr[row + 1])
            side = np.zeros(rows.shape[1])
            side[rows.indices[own]] = rows.data[own]
            factors = self._factors.solve(side, "T")
            felt = np.flatnonzero(np.abs(factors) > _NO_EFFECT)
            entries.append((row, felt, factors[felt]))
        return sp.csr_array(sparse((rows.shape[0], len(self._rows)), *entries))

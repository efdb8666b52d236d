"""Adapters for HiGHS, PIQP and Clarabel. Each returns its best point, or None; the caller checks
the point and does not rely on the solver's status."""

import clarabel
import numpy as np
import piqp
import scipy.sparse as sp

from market_sim.solvers.program import Program, Solution
from market_sim.solvers.record import SolverPath, note_path
from market_sim.solvers.simplex import Simplex

# Tighter than the solvers' defaults, so that the point shows clearly which bounds bind.
_FEASIBILITY = 1e-10
_DUALITY_GAP = 1e-11
_MOST_PIQP_ITERATIONS = 100  # on an infeasible program it may use all that it is given


def highs_solve(program: Program) -> Solution | None:
    """Solve the linear part of the program. Raises Infeasible."""
    return Simplex(program).solve() if program.size else None


class Piqp:
    """PIQP, set up once and then updated. The matrix and the Hessian's pattern must not change."""

    def __init__(self) -> None:
        self._solver: piqp.SparseSolver | None = None

    def __call__(self, program: Program) -> Solution | None:
        note_path(SolverPath.PIQP)
        data = {
            "P": sp.csc_matrix(program.hessian),
            "c": program.cost,
            "b": program.rhs,
            "x_l": program.lower,
            "x_u": program.upper,
        }
        if self._solver is None:
            self._solver = piqp.SparseSolver()
            settings = self._solver.settings
            settings.eps_abs = settings.eps_rel = _FEASIBILITY
            settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _DUALITY_GAP
            settings.max_iter = _MOST_PIQP_ITERATIONS
            self._solver.setup(A=sp.csc_matrix(program.matrix), **data)
        else:
            self._solver.update(**data)
        if self._solver.solve() in (piqp.PIQP_PRIMAL_INFEASIBLE, piqp.PIQP_DUAL_INFEASIBLE):
            return None
        return Solution(np.array(self._solver.result.x), -np.array(self._solver.result.y))


def clarabel_solve(program: Program) -> Solution | None:
    """Clarabel has no bounds on variables, so each bound becomes a row."""
    note_path(SolverPath.CLARABEL)
    identity = sp.eye_array(program.size, format="csr")
    fixed = program.lower == program.upper
    has_lower = np.isfinite(program.lower) & ~fixed
    has_upper = np.isfinite(program.upper) & ~fixed
    rows = sp.vstack([program.matrix, identity[fixed], -identity[has_lower], identity[has_upper]])
    rhs = [program.rhs, program.lower[fixed], -program.lower[has_lower], program.upper[has_upper]]
    cones = [
        clarabel.ZeroConeT(len(program.rhs) + int(fixed.sum())),
        clarabel.NonnegativeConeT(int(has_lower.sum() + has_upper.sum())),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _DUALITY_GAP
    hessian = sp.csc_matrix(sp.triu(program.hessian))
    found = clarabel.DefaultSolver(
        hessian, program.cost, sp.csc_matrix(rows), np.concatenate(rhs), cones, settings
    ).solve()
    if "Infeasible" in str(found.status):
        return None
    return Solution(np.array(found.x), -np.array(found.z[: len(program.rhs)]))

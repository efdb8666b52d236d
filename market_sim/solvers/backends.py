"""Adapters for the three solvers. Each returns its best point; the caller checks it."""

from dataclasses import replace

import clarabel
import numpy as np
import piqp
import scipy.sparse as sp

from market_sim._types import Floats
from market_sim.solvers.program import Program, Solution
from market_sim.solvers.record import SolverPath, note_path
from market_sim.solvers.simplex import Simplex

_TOLERANCE = 1e-10
_DESCENT = 1e-9


def highs(program: Program) -> Solution | None:
    """Solve the linear part of `program`."""
    return Simplex(program).solve() if program.size else None


def ray(program: Program, worth: Floats) -> Floats | None:
    """A feasible direction along which a scaled program's cost falls for ever, if there is one."""
    curvature = sp.csr_array(program.hessian + program.hessian.T)
    largest_entry = abs(curvature).max(axis=1).toarray().ravel()
    curved = np.flatnonzero(largest_entry)
    straight = sp.csc_array(sp.diags_array(1 / largest_entry[curved]) @ curvature[curved])
    lower, upper = -1.0 * np.isinf(program.lower), 1.0 * np.isinf(program.upper)
    falling = np.minimum(program.cost * lower, program.cost * upper) < 0
    if not falling.any():
        return None
    cone = replace(program, rhs=np.zeros(len(program.rhs)), lower=lower, upper=upper)
    cone = replace(cone, cost=program.cost / worth[falling].min())
    found = highs(cone.with_rows(straight, np.zeros(len(curved))))
    if found is None or program.cost @ found.x >= -_DESCENT * (worth @ np.abs(found.x)):
        return None
    return found.x


class Piqp:
    """PIQP, set up once and then updated. The sparsity pattern must not change."""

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
            settings.eps_abs = settings.eps_rel = _TOLERANCE
            settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _TOLERANCE / 10
            settings.max_iter = 100
            self._solver.setup(A=sp.csc_matrix(program.matrix), **data)
        else:
            self._solver.update(**data)
        if self._solver.solve() in (piqp.PIQP_PRIMAL_INFEASIBLE, piqp.PIQP_DUAL_INFEASIBLE):
            return None
        return Solution(np.array(self._solver.result.x), -np.array(self._solver.result.y))


def clarabel_solve(program: Program) -> Solution | None:
    """Solve with Clarabel, whose bounds are rows of a cone."""
    note_path(SolverPath.CLARABEL)
    identity = sp.eye_array(program.size, format="csr")
    fixed = program.lower == program.upper
    below = np.isfinite(program.lower) & ~fixed
    above = np.isfinite(program.upper) & ~fixed
    rows = sp.vstack([program.matrix, identity[fixed], -identity[below], identity[above]])
    rhs = [program.rhs, program.lower[fixed], -program.lower[below], program.upper[above]]
    cones = [
        clarabel.ZeroConeT(len(program.rhs) + int(fixed.sum())),
        clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE / 10
    hessian = sp.csc_matrix(sp.triu(program.hessian))
    found = clarabel.DefaultSolver(
        hessian, program.cost, sp.csc_matrix(rows), np.concatenate(rhs), cones, settings
    ).solve()
    if "Infeasible" in str(found.status):
        return None
    return Solution(np.array(found.x), -np.array(found.z[: len(program.rhs)]))


def gap_program(program: Program) -> Program:
    """State a monotone variational inequality as a convex program.

    Over primal and dual feasible (x, y, z) it minimises the complementarity gap, which is zero
    exactly at a solution. The variables begin with x and y.
    """
    rows = len(program.rhs)
    identity = sp.eye_array(program.size, format="csc")
    below, above = np.isfinite(program.lower), np.isfinite(program.upper)
    bounds = int(below.sum() + above.sum())
    duals = rows + bounds
    stationarity = [program.hessian, -program.matrix.T, -identity[:, below], identity[:, above]]
    symmetric_part = program.hessian + program.hessian.T
    return Program(
        hessian=sp.block_diag([symmetric_part, sp.csc_array((duals, duals))], format="csc"),
        cost=np.r_[program.cost, -program.rhs, -program.lower[below], program.upper[above]],
        matrix=sp.block_array([[program.matrix, None, None, None], stationarity], format="csc"),
        rhs=np.r_[program.rhs, -program.cost],
        lower=np.r_[program.lower, np.full(rows, -np.inf), np.zeros(bounds)],
        upper=np.r_[program.upper, np.full(duals, np.inf)],
        scale=np.ones(program.size + duals),
        dual_scale=np.zeros(rows + program.size),
    )

"""Solves a program with an asymmetric Hessian, a variational inequality, as a convex one."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from market_sim.solvers.program import Program, Solution


def solve_by_least_gap(
    backend: Callable[[Program], Solution | None], program: Program
) -> Solution | None:
    found = backend(_gap_program(program))
    if found is None:
        return None
    x, dual, _ = np.split(found.x, [program.size, program.size + len(program.rhs)])
    return Solution(x, dual)


def _gap_program(program: Program) -> Program:
    """Minimise the complementarity gap over all that is primal and dual feasible.

    The gap is the sum over the bounds of slack times multiplier, and is zero exactly at a
    solution. The variables are x, the rows' duals, and the multipliers of the finite bounds.
    """
    rows = len(program.rhs)
    identity = sp.eye_array(program.size, format="csc")
    has_lower, has_upper = np.isfinite(program.lower), np.isfinite(program.upper)
    bounds = int(has_lower.sum() + has_upper.sum())
    added = rows + bounds
    feasibility = [program.matrix, None, None, None]
    stationarity = [
        program.hessian,
        -program.matrix.T,
        -identity[:, has_lower],
        identity[:, has_upper],
    ]
    symmetric_part = program.hessian + program.hessian.T
    return Program(
        hessian=sp.block_diag([symmetric_part, sp.csc_array((added, added))], format="csc"),
        cost=np.r_[program.cost, -program.rhs, -program.lower[has_lower], program.upper[has_upper]],
        matrix=sp.block_array([feasibility, stationarity], format="csc"),
        rhs=np.r_[program.rhs, -program.cost],
        lower=np.r_[program.lower, np.full(rows, -np.inf), np.zeros(bounds)],
        upper=np.r_[program.upper, np.full(added, np.inf)],
        scale=np.ones(program.size + added),
        dual_scale=np.zeros(rows + program.size),
    )

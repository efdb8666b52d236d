"""Programs for the tests of the solvers, and judges that share no code with them."""

from dataclasses import replace

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from market_sim.solvers import Program


def program(cost, matrix, rhs, lower=0.0, upper=np.inf, hessian=None, scale=1.0, dual_scale=1.0):
    """From lists. A flat `hessian` is a diagonal."""
    size, rows = len(cost), len(rhs)
    hessian = np.zeros(size) if hessian is None else np.array(hessian, dtype=float)
    return Program(
        hessian=sp.csc_array(np.diag(hessian) if hessian.ndim == 1 else hessian),
        cost=np.array(cost, dtype=float),
        matrix=sp.csc_array(np.array(matrix, dtype=float).reshape(rows, size)),
        rhs=np.array(rhs, dtype=float),
        lower=np.full(size, lower, dtype=float),
        upper=np.full(size, upper, dtype=float),
        scale=np.full(size, scale, dtype=float),
        dual_scale=np.full(rows, dual_scale, dtype=float),
    )


def merit_order(costs, capacities, load, hessian=None):
    """Units at one bus."""
    ones = [1] * len(costs)
    return program(costs, ones, [load], upper=capacities, hessian=hessian, scale=100, dual_scale=30)


def drawn(seed, kind, size=24, rows=8):
    """A feasible and bounded program: linear, quadratic, degenerate or asymmetric."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.5)
    inside, cost = rng.uniform(0.2, 1.8, size), rng.normal(size=size)
    root = rng.normal(size=(size // 2, size)) / size**0.5
    hessian = np.zeros((size, size)) if kind == "linear" else root.T @ root
    if kind == "degenerate":  # a row twice, tied costs, and more bounds met than need be
        matrix = np.round(matrix)
        matrix[-1] = matrix[0]
        inside, cost = rng.choice([0.0, 2.0], size), rng.choice([0.0, 1.0], size)
        hessian = np.diag(rng.choice([0.0, 0.0, 1.0], size))
    if kind == "asymmetric":
        skew = rng.normal(size=(size, size)) / size**0.5
        hessian += skew - skew.T + 0.1 * np.eye(size)
    return program(cost, matrix, matrix @ inside, upper=2.0, hessian=hessian)


def in_other_units(given, column, row, money):
    """The same program, with x multiplied by `column`, rows by `row` and costs by `money`."""
    per_unit = sp.diags_array(1 / column)
    return Program(
        hessian=sp.csc_array(money * per_unit @ given.hessian @ per_unit),
        cost=money * given.cost / column,
        matrix=sp.csc_array(sp.diags_array(row) @ given.matrix @ per_unit),
        rhs=given.rhs * row,
        lower=given.lower * column,
        upper=given.upper * column,
        scale=given.scale * column,
        dual_scale=money * given.dual_scale / row,
    )


def ring(seed, buses=8, periods=6, quadratic=True, units=4):
    """A day's dispatch on a ring with a battery; and the network's rows and variables.

    A period has outputs, flows, angles but the first, and the battery's level, as its variables;
    and the balances, then the flow laws, as its rows.
    """
    rng = np.random.default_rng(seed)
    incidence = np.roll(np.eye(buses), 1, axis=0) - np.eye(buses)
    outputs = buses * units
    one_period = sp.block_array(
        [
            [np.tile(np.eye(buses), units), incidence, None, -np.eye(buses, 1)],
            [None, np.diag(rng.uniform(0.5, 2, buses)), incidence.T[:, 1:], None],
        ]
    )
    height, width = one_period.shape
    carried = sp.coo_array(([0.95], ([0], [width - 1])), shape=one_period.shape)
    matrix = sp.kron(sp.eye_array(periods), one_period)
    matrix = sp.csc_array(matrix + sp.kron(sp.eye_array(periods, k=-1), carried))
    matrix.eliminate_zeros()

    def by_variable(output, flow, angle, level):
        parts = zip((output, flow, angle, level), (outputs, buses, buses - 1, 1))
        return np.tile(np.concatenate([np.full(n, v, dtype=float) for v, n in parts]), periods)

    load = rng.uniform(20, 90, (periods, buses))
    curvature = rng.uniform(0.01, 0.1, outputs) if quadratic else 0
    whole = Program(
        hessian=sp.csc_array(sp.diags_array(by_variable(curvature, 0, 0, 0))),
        cost=by_variable(rng.uniform(5, 90, outputs), 0, 0, 0),
        matrix=matrix,
        rhs=np.hstack([load, 0 * load]).ravel(),
        lower=by_variable(0, -25, -np.inf, 0),
        upper=by_variable(120 / units, 25, np.inf, 40),
        scale=np.full(periods * width, 50.0),
        dual_scale=np.full(periods * height, 40.0),
    )
    rows = np.flatnonzero(np.arange(periods * height) % height)
    return whole, rows, np.flatnonzero(by_variable(0, 1, 1, 0))


def objective(given, x):
    return x @ (given.hessian @ x) / 2 + given.cost @ x


def least_cost(given):
    """By HiGHS through SciPy for a linear program, and by Clarabel for a quadratic one."""
    if not given.hessian.data.any():
        bounds = np.column_stack([given.lower, given.upper])
        found = linprog(given.cost, A_eq=given.matrix, b_eq=given.rhs, bounds=bounds)
        assert found.success
        return found.fun
    identity = sp.eye_array(given.size, format="csr")
    limits = np.concatenate([given.upper, -given.lower])
    finite = np.isfinite(limits)
    rows = sp.vstack([given.matrix, sp.vstack([identity, -identity], format="csr")[finite]])
    cones = [clarabel.ZeroConeT(len(given.rhs)), clarabel.NonnegativeConeT(int(finite.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    hessian = sp.csc_matrix(sp.triu(given.hessian))
    rhs = np.concatenate([given.rhs, limits[finite]])
    found = clarabel.DefaultSolver(hessian, given.cost, sp.csc_matrix(rows), rhs, cones, settings)
    found = found.solve()
    assert str(found.status) == "Solved"
    return found.obj_val


def violation(given, solution):
    """The worst violation of a row, a bound or complementarity, in the program's own units."""
    x, dual = solution
    reduced_cost = given.hessian @ x + given.cost - given.matrix.T @ dual
    projected = np.clip(x - reduced_cost, given.lower, given.upper)
    return max(np.abs(given.matrix @ x - given.rhs).max(), np.abs(projected - x).max())


def assert_solves(given, solution, within=1e-9):
    assert violation(given, solution) <= within
    if abs(given.hessian - given.hessian.T).max() < 1e-12:
        wanted = least_cost(given)
        assert abs(objective(given, solution.x) - wanted) <= 1e-6 * max(abs(wanted), 1)


def with_load(given, factor):
    return replace(given, rhs=factor * given.rhs)

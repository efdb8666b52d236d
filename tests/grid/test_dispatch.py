"""The dispatch against closed forms, and against HiGHS and Clarabel on a shift-factor program."""

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import market_sim as ms


def triangle(limit=None, **line):
    lines = [{"from": one, "to": other, "reactance": 0.1} for one, other in ("ab", "bc", "ac")]
    lines[2] |= {"limit": limit, **line}
    return {
        "buses": [{"id": "a"}, {"id": "b"}, {"id": "c", "load": 90}],
        "generators": [{"bus": "a", "linear": 10}, {"bus": "b", "linear": 20}],
        "lines": lines,
    }


def dispatched(grid):
    result = ms.dispatch({"grid": grid})
    assert result.converged and result.check.passed
    return result


def test_flows_split_by_reactance():
    assert dispatched(triangle()).lines["flow_mw"].tolist() == pytest.approx([30, 30, 60])
    longer = dispatched(triangle(reactance=0.4))
    assert longer.lines["flow_mw"].tolist() == pytest.approx([60, 60, 30])


def test_a_loop_lifts_a_price_above_every_offer():
    # One more MW at c takes 2 more from b and 1 less from a, to leave the full line as it is.
    result = dispatched(triangle(limit=50))
    assert result.lmp.tolist() == pytest.approx([10, 20, 30])
    assert result.generation.tolist() == pytest.approx([60, 30])
    assert result.lines["shadow_price"].tolist() == pytest.approx([0, 0, 30])
    assert ms.settle(result).congestion_rent.tolist() == pytest.approx([0, 0, 1500], abs=1e-6)


def test_where_no_unit_is_marginal_the_price_is_that_of_the_next_mw():
    grid = triangle()
    grid["generators"][0]["max"] = 90
    assert dispatched(grid).lmp.tolist() == pytest.approx([20] * 3)


def test_each_island_has_its_own_price():
    grid = triangle()
    grid["buses"].append({"id": "isle", "load": 1e-4})
    grid["generators"].append({"bus": "isle", "linear": 300, "quadratic": 1e5})
    assert dispatched(grid).lmp.tolist() == pytest.approx([10, 10, 10, 320])


def drawn(seed, curved, ties):
    """A meshed grid as arrays. With `ties`, offers and limits are round, and lines are doubled."""
    draw, size = np.random.default_rng(seed), [4, 12, 80][seed % 3]
    ends = [(bus, draw.integers(bus)) for bus in range(1, size)]
    ends += [draw.choice(size, 2, replace=False) for _ in range(size // 2)]
    ends = np.array(ends * (1 + ties))
    reactance = np.full(len(ends), 0.1) if ties else 10 ** draw.uniform(-3, 0, len(ends))
    limit, load = draw.uniform(10, 60, len(ends)), draw.uniform(0, 60, size)
    linear, most = draw.uniform(5, 60, size), draw.uniform(60, 200, size)
    if ties:
        limit, load, linear, most = (own.round(-1) for own in (limit, load, linear, most))
    return ends, reactance, limit, load, linear, curved * draw.uniform(0.01, 0.1, size), most


def least_cost(ends, reactance, limit, load, linear, quadratic, most):
    size = len(load)
    incidence = np.eye(size)[ends[:, 0]] - np.eye(size)[ends[:, 1]]
    by_angle = incidence / reactance[:, None]
    shift_factors = by_angle @ np.linalg.pinv(incidence.T @ by_angle)
    rows = np.vstack([shift_factors, -shift_factors, np.eye(size), -np.eye(size)])
    room = np.r_[limit + shift_factors @ load, limit - shift_factors @ load, most, np.zeros(size)]
    if not quadratic.any():
        return linprog(linear, rows, room, np.ones((1, size)), [load.sum()], (None, None)).fun
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(room))]
    matrix = sp.csc_matrix(np.vstack([np.ones(size), rows]))
    hessian, rhs = sp.csc_matrix(np.diag(2 * quadratic)), np.r_[load.sum(), room]
    return clarabel.DefaultSolver(hessian, linear, matrix, rhs, cones, settings).solve().obj_val


@pytest.mark.parametrize(("mw", "dollars"), [(1, 1), (1e-5, 1e4), (1e4, 1e-4)])
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_against_a_solver_called_directly(seed, curved, ties, mw, dollars):
    ends, reactance, limit, load, linear, quadratic, most = given = drawn(seed, curved, ties)
    buses = range(len(load))
    grid = {
        "buses": [{"id": bus} for bus in buses],
        "hours": [{str(bus): mw * load[bus] for bus in buses}] * 2,
        "generators": [
            {"bus": bus, "max": mw * most[bus], "linear": dollars * linear[bus], "ramp": mw}
            | {"quadratic": dollars / mw * quadratic[bus]}
            for bus in buses
        ],
        "lines": [
            {"from": one, "to": other, "reactance": x, "limit": mw * own}
            for (one, other), x, own in zip(ends.tolist(), reactance, limit)
        ],
    }
    day, cost = dispatched(grid), least_cost(*given)
    assert day.generation_cost / (2 * mw * dollars) == pytest.approx(cost, rel=1e-6)
    # A price lies between the slopes of the least cost on either side.
    for step in (-0.5, 0.5):
        more = load + step * (np.arange(len(load)) == 1)
        rise = least_cost(ends, reactance, limit, more, linear, quadratic, most) - cost
        assert step * day.lmp["1"].mean() / dollars <= rise + 1e-2

"""Programs with a network: whole, with shift factors, and with the accelerator."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from programs import assert_solves, least_cost, objective, program, ring, violation, with_load

from market_sim.solvers import (
    ROUGH,
    Elimination,
    Infeasible,
    Solution,
    Unbounded,
    choice,
    record_solves,
    reduced_solver,
    solve,
)
from market_sim.solvers.accelerator import accelerated, banded
from market_sim.solvers.accelerator.interior import BandedInterior
from market_sim.solvers.accelerator.sifting import Sifting
from market_sim.solvers.accelerator.simplex_warm_start import SimplexWarmStart
from market_sim.solvers.record import Fallback
from market_sim.solvers.scaling import Scaling


def force(monkeypatch, form):
    monkeypatch.delenv(choice.ACCELERATOR_SWITCH, raising=False)
    monkeypatch.setattr(choice, "VARIABLES_TO_ELIMINATE", np.inf if form == "whole" else 0)
    monkeypatch.setattr(choice, "VARIABLES_TO_ACCELERATE", 0 if form == "accelerator" else np.inf)


@pytest.fixture(params=["whole", "shift_factors", "accelerator"])
def form(request, monkeypatch):
    force(monkeypatch, request.param)
    return request.param


@pytest.fixture
def accelerator(monkeypatch):
    force(monkeypatch, "accelerator")


def recorded(given, *network, hint=None):
    with record_solves() as log:
        solution = reduced_solver(given, *network, hint).solve()
    assert_solves(given, solution, within=1e-7)
    return dict(log.record.paths), set(dict(log.record.fallbacks))


def two_buses(cost, upper):
    """A unit at the first bus, a buyer at the second, and the flow between them."""
    given = program([*cost, 0], [[1, 0, -1], [0, -1, 1]], [0, 0], upper=upper)
    return given, np.array([1]), np.array([2])


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_congested_day(seed, quadratic, form):
    given, rows, columns = ring(seed, quadratic=quadratic)
    assert np.isclose(np.abs(solve(given).x[columns]), 25).any()
    paths, fallbacks = recorded(given, rows, columns)
    assert (form == "whole" or form in paths) and not fallbacks
    if form == "accelerator":
        assert not paths.keys() & {"piqp", "clarabel"}


def test_loads_and_costs_that_change(form):
    given, *network = ring(0)
    solver, rng = reduced_solver(given, *network), np.random.default_rng(0)
    for factor in (1, 1.01, 0.4, 1.2, 1.2):
        cost = given.cost * rng.uniform(0.7, 1.3, given.size)
        changed = replace(with_load(given, factor), cost=cost)
        solver.update(rhs=changed.rhs, cost=cost)
        assert_solves(changed, solver.solve(), within=1e-7)


def test_a_day_at_prices_of_zero(form):
    given, *network = ring(1, quadratic=False)
    solver = reduced_solver(given, *network)
    solver.solve()
    tied = replace(with_load(given, 0.7), cost=np.where(given.cost < 70, 0.0, given.cost))
    solver.update(rhs=tied.rhs, cost=tied.cost)
    assert_solves(tied, solver.solve(), within=1e-7)


def test_offers_from_a_cent_to_a_billion(form):
    given, *network = ring(2)
    cost = np.select([given.cost > 85, given.cost > 20], [1e9, given.cost], given.cost / 1e3)
    given = replace(with_load(given, 0.6), cost=cost)
    assert violation(given, reduced_solver(given, *network).solve()) < 1e-7


def test_an_asymmetric_day(form):
    given, *network = ring(0)
    skew = sp.coo_array(([0.05, -0.05], ([0, 1], [1, 0])), shape=given.hessian.shape)
    _, fallbacks = recorded(replace(given, hessian=sp.csc_array(given.hessian + skew)), *network)
    assert fallbacks <= ({Fallback.NOT_BANDED} if form == "accelerator" else set())


def test_infeasible_only_because_of_the_lines(form):
    given, *network = ring(0)
    given.rhs[3] = 120 + 2 * 25 + 1
    with pytest.raises(Infeasible):
        reduced_solver(given, *network).solve()


def test_a_line_is_all_that_bounds_the_cost(form):
    x, dual = reduced_solver(*two_buses([10, -30], [np.inf, np.inf, 7])).solve()
    assert (*x, *dual) == pytest.approx((7, 7, 7, 10, 30))


def test_unbounded(form):
    with pytest.raises(Unbounded):
        reduced_solver(*two_buses([10, -30], np.inf)).solve()


def test_a_singular_network_is_solved_whole(monkeypatch):
    force(monkeypatch, "shift_factors")
    parallel_without_reactance = [[1, -1, -1], [0, 1, 1], [0, 0, 0]]
    given = program([10, 0, 0], parallel_without_reactance, [0, 5, 0], upper=9)
    assert recorded(given, np.array([1, 2]), np.array([1, 2]))[1] == {Fallback.SINGULAR_NETWORK}


def test_shift_factors_give_the_flows_of_every_period():
    given, rows, columns = ring(0)
    x, network = solve(given).x, Elimination(given, rows, columns)
    assert network.eliminated_values(given.rhs, x[network.kept]) == pytest.approx(x[columns])
    network.monitor(np.arange(len(columns)))
    sides = network.matrix @ x[network.kept] + network.monitored_columns() @ x[columns]
    assert sides == pytest.approx(network.rhs(given.rhs), abs=1e-9)


def test_the_worst_broken_limits_come_first():
    given, rows, columns = ring(0)
    x, network = np.zeros(given.size), Elimination(given, rows, columns)
    x[columns[:4]] = [26, -90, 25, 40]
    assert network.broken_limits(given, x, 2).tolist() == [1, 3]
    network.monitor(np.array([1]))
    assert network.broken_limits(given, x, 9).tolist() == [3, 0]


def test_a_hint_spares_the_simplex_method(accelerator):
    given, *network = ring(0)
    paths, fallbacks = recorded(given, *network, hint=solve(with_load(given, 1.01)))
    assert "simplex_warm_start" not in paths and not fallbacks


def test_a_bad_hint_costs_a_restart(accelerator):
    given, *network = ring(0)
    nothing = Solution(np.zeros(given.size), np.zeros(len(given.rhs)))
    assert recorded(given, *network, hint=nothing)[1] == {Fallback.ACCELERATOR_RESTARTED}


def test_the_simplex_method_alone_solves_a_linear_day(accelerator):
    assert "banded_interior" not in recorded(*ring(0, quadratic=False))[0]


@pytest.mark.parametrize(
    "limit", ["LARGEST_HESSIAN_BLOCK", "MOST_BAND_PRODUCTS", "MOST_BAND_OPERATIONS"]
)
def test_without_a_band_a_general_solver_takes_over(limit, accelerator, monkeypatch):
    monkeypatch.setattr(choice, limit, 0)
    monkeypatch.setattr(choice, "CHANGES_TO_START_AFRESH", -1)
    assert recorded(*ring(0))[1] == {Fallback.NOT_BANDED}


def test_without_an_estimate_the_accelerator_steps_aside(accelerator, monkeypatch):
    monkeypatch.setattr(accelerated.SimplexWarmStart, "solve", lambda *arguments: None)
    assert recorded(*ring(0))[1] == {Fallback.NOT_ACCELERATED}


def test_a_rough_answer_is_recorded_and_the_next_is_exact(accelerator, monkeypatch):
    monkeypatch.setattr(choice, "CHANGES_TO_START_AFRESH", -1)
    given, *network = ring(0)
    solver = reduced_solver(given, *network)
    with record_solves() as log:
        rough = solver.solve(ROUGH)
    assert dict(log.record.paths)["unsharpened"] == 1
    assert objective(given, rough.x) == pytest.approx(least_cost(given), rel=1e-2)
    assert_solves(given, solver.solve(), within=1e-7)


def test_the_simplex_estimate_is_feasible_and_nearly_the_cheapest():
    given, *network = ring(0)
    curvature = given.hessian.diagonal()
    x = SimplexWarmStart(given, Elimination(given, *network), curvature).solve(given, curvature).x
    assert given.matrix @ x == pytest.approx(given.rhs, abs=1e-7)
    assert x == pytest.approx(np.clip(x, given.lower, given.upper), abs=1e-7)
    assert objective(given, x) == pytest.approx(least_cost(given), rel=1e-3)


def test_sifting_holds_the_units_that_are_far_from_marginal():
    given = program([5, 29, 31, 90], [1] * 4, [150], upper=100, dual_scale=30)
    sifting, bounds = Sifting(given, np.arange(4)), (given.lower, given.upper)
    sifting.begin(given.cost - 30, *bounds)
    assert sifting.working.tolist() == [False, True, True, False]
    assert sifting.held_values(*bounds).tolist() == [100, 0, 0, 0]
    assert [sifting.wrongly_held(given.cost - price, *bounds) for price in (4, 50, 91)] == [1, 0, 1]


def test_the_interior_method_with_blocks_free_variables_and_a_warm_start(monkeypatch):
    given, *_ = ring(0)
    pair = sp.coo_array(([0.005, 0.005], ([0, 1], [1, 0])), shape=given.hessian.shape)
    given = replace(given, hessian=sp.csc_array(given.hessian + pair))
    scaled = Scaling(given).program(given)
    method, iterations, factor = BandedInterior(scaled), [], banded.NormalEquations.factor
    monkeypatch.setattr(
        banded.NormalEquations, "factor", lambda *a: iterations.append(a) or factor(*a)
    )
    assert_solves(scaled, method.solve(scaled), within=1e-4)
    from_cold = len(iterations)
    assert_solves(scaled, method.solve(scaled), within=1e-4)
    assert len(iterations) - from_cold < from_cold
    assert method.solve(with_load(scaled, 9)) is None


def test_a_row_over_all_periods_goes_into_the_border():
    rng = np.random.default_rng(0)
    chain = np.eye(60, 61) + np.eye(60, 61, k=1)
    matrix, weights = np.vstack([rng.random(61), chain]), rng.uniform(1, 2, 61)
    equations = banded.NormalEquations(sp.csc_array(matrix), np.arange(61), np.arange(61))
    right_side = rng.normal(size=61)
    wanted = np.linalg.solve(matrix * weights @ matrix.T, right_side)
    assert equations.factor(weights)(right_side) == pytest.approx(wanted, rel=1e-6)
    assert equations._band_size == 60


def test_a_row_that_is_given_twice_can_be_factorised():
    equations = banded.NormalEquations(sp.csc_array(np.ones((2, 1))), np.arange(1), np.arange(1))
    assert equations.factor(np.ones(1))(np.ones(2)).sum() == pytest.approx(1)

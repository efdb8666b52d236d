"""The slope of a measure as a right-hand side grows."""

from dataclasses import replace

import numpy as np
import pytest
from programs import merit_order, program, ring

from market_sim.solvers import Solution, right_slopes, solve

NO_NETWORK = (np.empty(0, dtype=int), np.empty(0, dtype=int))
RATES = np.array([1.0, 0.4, 0.7])


def at_one_bus(given, rates=RATES, solution=None, accuracy=0.0):
    row = np.zeros(1, dtype=int)
    found = right_slopes(given, solution or solve(given), rates, row, row, NO_NETWORK, accuracy)
    if found.infeasible[0] or found.open[0]:
        assert np.isnan(found.values[0])
        return "infeasible" if found.infeasible[0] else "open"
    return pytest.approx(found.values[0], rel=1e-5)


@pytest.mark.parametrize(
    ("load", "wanted"), [(0, 1), (50, 1), (100, 0.4), (199.9, 0.4), (200, 0.7), (300, "infeasible")]
)
def test_the_next_unit_in_the_merit_order(load, wanted):
    assert at_one_bus(merit_order([10, 30, 50], 100, load)) == wanted


def test_quadratic_units_share_the_step():
    given = merit_order([10, 10, 90], 500, 300, hessian=[0.1, 0.3, 0])
    assert at_one_bus(given) == 0.75 * 1.0 + 0.25 * 0.4


@pytest.mark.parametrize("outputs", [[30.0, 20, 0], [50.0, 0, 0], [0.0, 0, 0]])
def test_a_tie_leaves_the_slope_open_unless_the_rates_agree(outputs):
    given = merit_order([20, 20, 50], 100, sum(outputs))
    solution = Solution(np.array(outputs), np.array([20.0]))
    assert at_one_bus(given, solution=solution) == "open"
    assert at_one_bus(given, np.array([0.4, 0.4, 1]), solution) == 0.4


def test_an_inexact_solution_counts_as_on_its_bound():
    given = merit_order([10, 30, 50], 100, 99.999)
    assert (at_one_bus(given), at_one_bus(given, accuracy=1e-4)) == (1, 0.4)


def test_islands_at_kinks_are_stepped_together_or_apart():
    """The first island is full, and the others are each at a step."""
    given = program([10, 30] * 3, np.kron(np.eye(3), [1, 1]), [2, 1, 1], upper=1)
    rows = np.arange(3)
    found = right_slopes(given, solve(given), np.arange(6.0), rows, rows, NO_NETWORK)
    assert found.infeasible.tolist() == [True, False, False]
    assert found.values[1:] == pytest.approx([3, 5])


@pytest.mark.parametrize("eliminate", [False, True])
@pytest.mark.parametrize("quadratic", [False, True])
def test_against_solving_again_with_more_load(quadratic, eliminate):
    given, *network = ring(4, periods=2, quadratic=quadratic)
    measure = np.random.default_rng(0).random(given.size) * (given.cost > 0)
    solution, rows = solve(given), np.r_[0:8, 16:24]
    network = network if eliminate else NO_NETWORK
    found = right_slopes(given, solution, measure, rows, rows // 16, network)
    wanted = []
    for step in 1e-3 * np.eye(len(given.rhs))[rows]:
        wanted.append(measure @ (solve(replace(given, rhs=given.rhs + step)).x - solution.x) / 1e-3)
    assert found.values == pytest.approx(wanted, abs=1e-4)

"""The range of a measure over all the solutions of a program."""

import numpy as np
import pytest
import scipy.sparse as sp
from programs import drawn, in_other_units, least_cost, merit_order, program
from scipy.optimize import linprog

from market_sim.solvers import OptimalSet, Solution, Unbounded, solve

FIRST = np.array([1.0, 0, 0])
TIE = merit_order([20, 20, 50], [100, 60, 100], 120)
IN_THE_TIE = Solution(np.array([80.0, 40, 0]), np.array([20.0]))


def test_tied_units_can_trade_places():
    solutions = OptimalSet(TIE, IN_THE_TIE)
    assert solutions.change(FIRST) == pytest.approx((-20, 20))
    assert solutions.change(np.array([1.0, 1, 9])) == pytest.approx((0, 0))
    assert solutions.least_move(FIRST) == pytest.approx([-20, 20, 0])
    assert solutions.dual_change(np.ones(1)) == (0, 0)


def test_the_range_is_in_the_programs_own_units():
    column, row = np.array([1e6, 1e-3, 1]), np.array([1e-4])
    solution = Solution(IN_THE_TIE.x * column, IN_THE_TIE.dual * 1e5 / row)
    solutions = OptimalSet(in_other_units(TIE, column, row, 1e5), solution)
    assert solutions.change(FIRST) == pytest.approx((-2e7, 2e7))


def test_a_held_variable_does_not_move():
    assert OptimalSet(TIE, IN_THE_TIE, held=np.array([False, True, False])).change(FIRST) == (0, 0)


@pytest.mark.parametrize(
    ("costs", "hessian"), [([20, 20.0001, 50], None), ([20, 20, 50], [1e-6, 1e-6, 0])]
)
def test_a_small_difference_or_a_little_curvature_is_no_tie(costs, hessian):
    given = merit_order(costs, 100, 120, hessian)
    assert OptimalSet(given, solve(given)).change(FIRST) == pytest.approx((0, 0))


def test_on_a_step_the_price_may_be_anything_between_two_offers():
    given = merit_order([10, 30, 50], 100, 100)
    solution = Solution(np.array([100.0, 0, 0]), np.array([25.0]))
    assert OptimalSet(given, solution).dual_change(np.ones(1)) == pytest.approx((-15, 5))


def test_with_every_unit_at_full_the_price_has_no_ceiling():
    solution = Solution(np.array([100.0]), np.array([12.0]))
    found = OptimalSet(merit_order([10], 100, 100), solution).dual_change(np.ones(1))
    assert found == pytest.approx((-2, np.inf))


def test_a_free_move_without_limit():
    solutions = OptimalSet(program([0, 0, 1], [1, -1, 1], [0]), Solution(np.zeros(3), np.zeros(1)))
    assert solutions.change(FIRST) == (0, np.inf)
    with pytest.raises(Unbounded):
        solutions.least_move(-FIRST)


@pytest.mark.parametrize("seed", range(6))
def test_against_a_search_of_all_points_of_least_cost(seed):
    tied = drawn(seed, "degenerate")
    given = program(tied.cost, tied.matrix.toarray(), tied.rhs, upper=2)
    solution, measure = solve(given), np.random.default_rng(seed).normal(size=given.size)
    rows, rhs = sp.vstack([given.matrix, given.cost[None]]), [*given.rhs, least_cost(given)]
    least, most = (
        sign * linprog(sign * measure, A_eq=rows, b_eq=rhs, bounds=(0, 2)).fun for sign in (1, -1)
    )
    found = measure @ solution.x + np.array(OptimalSet(given, solution).change(measure))
    assert found == pytest.approx([least, most], abs=1e-6)

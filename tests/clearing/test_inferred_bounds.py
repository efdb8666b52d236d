"""What the operator infers from the loads, and when it gives that up."""

import numpy as np
import pytest

from market_sim.clearing.rules.inferred_bounds import FixedTotals, InferredBounds
from market_sim.errors import SolverError
from market_sim.scenarios.market import Layout

FREE = -np.inf
TWO_BUSES = Layout(np.arange(2), {"jobs": slice(0, 2)})
TWO_BUSES_TWO_PERIODS = Layout(np.arange(4), {"jobs": slice(0, 4)}, periods=2)


def having_seen(observer, *loads):
    for load in loads:
        observer.observe(np.array(load, dtype=float))
    return observer


@pytest.mark.parametrize(
    ("loads", "lower"),
    [
        pytest.param([], [FREE, FREE, FREE], id="nothing is assumed before a response"),
        pytest.param([[1, 2]], [0, 0, 3], id="the first total is presumed fixed"),
        pytest.param([[1, 2], [2, 2]], [0, 0, FREE], id="a total that moves is free"),
        pytest.param([[-1, 4], [1, 2]], [FREE, 0, 3], id="a load once negative stays free"),
        pytest.param([[0, 0], [0, 0]], [0, 0, FREE], id="a priced-out system may come back"),
    ],
)
def test_lower_bounds_on_two_loads_and_their_total(loads, lower):
    bounds = having_seen(InferredBounds(TWO_BUSES), *loads)
    assert bounds.solve_within(lambda lower, upper: list(lower), non_negative=True) == lower


def test_a_total_that_has_moved_is_trusted_ever_later():
    totals = FixedTotals(TWO_BUSES)
    seen = [3, *[4] * 4, *[5] * 7]
    trusted = [total for total in seen if having_seen(totals, [total, 0]).fixed[0]]
    assert trusted == [3, 4, 5]


def test_plain_rounds_keep_the_total_and_not_the_signs():
    bounds = having_seen(InferredBounds(TWO_BUSES), [1, 2])
    lower, upper = bounds.solve_within(lambda *both: both, non_negative=False)
    assert (list(lower), list(upper)) == ([FREE, FREE, 3], [np.inf, np.inf, 3])


@pytest.mark.parametrize(
    ("second", "fixed"),
    [
        pytest.param([2, 1, 4, 3], [3, 7], id="moves between buses keep each period's total"),
        pytest.param([3, 4, 1, 2], [4, 6], id="moves in time keep each bus's total"),
        pytest.param([4, 3, 2, 1], [10], id="moves in both keep only the system's"),
    ],
)
def test_a_window_is_split_as_finely_as_its_totals_stand(second, fixed):
    totals = having_seen(FixedTotals(TWO_BUSES_TWO_PERIODS), [1, 2, 3, 4], second)
    assert list(totals.value[totals.fixed]) == fixed


def test_bounds_that_cannot_be_served_are_dropped_in_turn_and_not_tried_again():
    bounds, tried = having_seen(InferredBounds(TWO_BUSES), [1, 2]), []

    def solve_only_without_bounds(lower, upper):
        tried.append(list(lower))
        if np.isfinite(lower).any():
            raise SolverError("infeasible")

    assert bounds.in_fixed_total.all()
    for _ in range(2):
        bounds.solve_within(solve_only_without_bounds, non_negative=True)
        assert not bounds.in_fixed_total.any()
    assert tried == [[0, 0, 3], [0, 0, FREE], [FREE] * 3, [FREE] * 3]


def test_a_failure_without_bounds_is_passed_on():
    def fail(lower, upper):
        raise SolverError("no solver")

    with pytest.raises(SolverError, match="no solver"):
        having_seen(InferredBounds(TWO_BUSES), [1, 2]).solve_within(fail, non_negative=True)

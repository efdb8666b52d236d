"""Prohibitive costs and remote bounds."""

import numpy as np
import pytest
from programs import merit_order, program

from market_sim.solvers import record_solves, solve
from market_sim.solvers.backends import clarabel_solve
from market_sim.solvers.extremes import CostCeiling, without_remote_bounds


def costs_seen(ceiling, load):
    """The last unit's cost in each program that the ceiling hands on."""
    seen = []

    def backend(given):
        seen.append(given.cost[-1])
        return clarabel_solve(given)

    ceiling.solve(backend, program([1, 3e7], [1, 1], [load], upper=1))
    return seen


def test_a_cost_that_nobody_pays_is_lowered():
    assert costs_seen(CostCeiling(np.ones(2)), 0.5) == [1e4]


def test_the_ceiling_rises_above_a_cost_that_is_paid_and_stays_there():
    ceiling = CostCeiling(np.ones(2))
    assert costs_seen(ceiling, 1.5) == [1e4, 1e6, 3e7]
    assert costs_seen(ceiling, 1.5) == [3e7]


def test_the_ceiling_starts_above_what_a_nearby_solution_pays():
    ceiling = CostCeiling(np.ones(2))
    ceiling.raise_above(np.array([1, 3e7]))
    assert costs_seen(ceiling, 1.5) == [3e7]


@pytest.mark.parametrize(("load", "price"), [(50, 15), (150, 1e12)])
def test_the_answer_has_the_true_cost(load, price):
    with record_solves() as log:
        x, dual = solve(merit_order([10, 1e12], 100, load, hessian=[0.1, 0]))
    assert (x.sum(), dual[0]) == pytest.approx((load, price), rel=1e-12)
    assert not log.record.fallbacks


def test_only_remote_bounds_are_dropped():
    given = program([0, 0], [1, 1], [2], lower=[-1e9, -5], upper=[7, 1e9])
    moderate = without_remote_bounds(given)
    assert (*moderate.lower, *moderate.upper) == (-np.inf, -5, 7, np.inf)


def test_a_remote_bound_still_binds():
    given = program([-1, 0], [0, 1], [1], upper=[1e6, 2], hessian=[1e-7, 1])
    assert solve(given).x == pytest.approx([1e6, 1], rel=1e-12)

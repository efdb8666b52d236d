"""Link costs against the BPR formula, its derivative and its integral."""

import numpy as np
import pytest
from scipy.integrate import quad

from market_sim.roads.costs import LinkCosts, StatedCosts

POWERS = [0.5, 1, 2, 4, 16.83]


def link(power, capacity=200.0):
    return LinkCosts.of(np.array([3.0]), 0.45, capacity, float(power))


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("capacity", [1e-6, 200.0, 1e9])
@pytest.mark.parametrize("loading", [0.01, 1, 2.5])
def test_cost_and_slope(power, capacity, loading):
    costs, flow = link(power, capacity), np.array([loading * capacity])
    assert costs.cost(flow) == pytest.approx(3 + 0.45 * loading**power, rel=1e-13)
    slope = 0.45 * power * loading ** (power - 1) / capacity
    assert costs.slope(flow) == pytest.approx(slope, rel=1e-13, abs=0)


@pytest.mark.parametrize("power", POWERS)
def test_beckmanns_objective_is_the_integral_of_the_cost(power):
    integral, _ = quad(lambda flow: 3 + 0.45 * (flow / 200) ** power, 0, 300)
    assert link(power).beckmann(np.array([300.0])) == pytest.approx(integral, rel=1e-9)


@pytest.mark.parametrize("power", POWERS)
def test_the_marginal_cost_integrates_to_the_total_cost(power):
    total = 300 * (3 + 0.45 * 1.5**power)
    assert link(power).marginal().beckmann(np.array([300.0])) == pytest.approx(total)


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("flow", [0.0, -1e-12])
def test_an_empty_link_has_its_base_cost_and_a_finite_slope(power, flow):
    assert link(power).cost(np.array([flow])) == 3
    assert np.isfinite(link(power).slope(np.array([flow])))


@pytest.mark.parametrize("flow", [0.0, 1e30])
def test_constant_links(flow):
    # The first has the power zero. The second has no delay, under a power that would overflow.
    costs = LinkCosts.of(np.array([1.0, 1.0]), np.array([2.0, 0.0]), 1e-9, np.array([0.0, 50.0]))
    assert costs.cost(np.full(2, flow)).tolist() == [3, 1]
    assert not costs.slope(np.full(2, flow)).any()


def test_the_two_forms_of_a_scenario():
    timed, in_dollars = (2, 0.15, 100, 4, 0.5, 0), (0, 0.15, 1, 2, 1, 0.01)
    costs = LinkCosts.from_stated(StatedCosts(*np.array([timed, in_dollars], dtype=float).T))
    expected = [2 * (1 + 0.15 * 2**4) + 0.5, 1 + 0.01 * 200**2]
    assert costs.cost(np.full(2, 200.0)) == pytest.approx(expected)

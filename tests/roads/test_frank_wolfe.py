"""Each Frank-Wolfe method, against closed forms and against Clarabel and HiGHS."""

import numpy as np
import pytest
from networks import beckmann_by_clarabel, drawn, least_cost_by_highs, problem

from market_sim.roads import pairwise
from market_sim.roads.assignment import METHODS

every_method = pytest.mark.parametrize("method", METHODS)
GAP = {"pairwise": 1e-12, "biconjugate": 1e-6, "classic": 1e-3}  # what each reaches quickly
BRAESS = [(0, 1, 0, 10), (1, 3, 50, 1), (0, 2, 50, 1), (2, 3, 0, 10), (1, 2, 10, 1)]


@every_method
@pytest.mark.parametrize("power", [0.5, 1, 4, 10])
def test_pigou(method, power):
    """One road costs 1 and the other flow^power. Society would use the second less."""
    network = problem([(0, 1, 1, 0), (0, 1, 0, 1, 1, power)], [(0, 1, 1.5)])
    costs = network.roads.costs
    selfish = network.solve(method).last.flow
    assert selfish == pytest.approx([0.5, 1])
    assert costs.beckmann(selfish) == pytest.approx(0.5 + 1 / (power + 1))
    optimum = network.solve(method, costs=costs.marginal()).last.flow
    assert optimum[1] == pytest.approx((power + 1) ** (-1 / power))


@every_method
@pytest.mark.parametrize(
    ("links", "flow", "trip_cost"), [(4, [3, 3, 3, 3], 83), (5, [4, 2, 2, 4, 2], 92)]
)
def test_braess_a_new_road_slows_everybody(method, links, flow, trip_cost):
    network = problem(BRAESS[:links], [(0, 3, 6)])
    found = network.solve(method).last.flow
    assert found == pytest.approx(flow)
    assert found @ network.roads.costs.cost(found) / 6 == pytest.approx(trip_cost)


@every_method
@pytest.mark.parametrize("seed", range(8))
def test_beckmanns_objective_at_any_scale(method, seed):
    least = beckmann_by_clarabel(drawn(seed))
    for money, vehicles in [(1, 1), (1e-9, 1e7), (1e9, 1e-7)]:
        network = drawn(seed, money, vehicles)
        last = network.solve(method, GAP[method]).last
        assert last.gap <= GAP[method]
        objective = network.roads.costs.beckmann(last.flow) / (money * vehicles)
        # The gap, times a total cost of at most twice the objective, bounds the excess.
        assert least * (1 - 1e-8) <= objective <= least * (1 + 1e-8 + 2 * last.gap)


@every_method
@pytest.mark.parametrize("seed", range(4))
def test_the_reported_gap_is_the_true_one_under_bpr_costs(method, seed):
    network = roads, trips = drawn(seed, power=4.0)
    last = network.solve(method, GAP[method]).last
    cost = roads.costs.base + roads.costs.delay * last.flow**roads.costs.power
    least = sum(count * least_cost_by_highs(roads, cost, *ends) for *ends, count in trips)
    assert last.gap == pytest.approx(1 - least / (last.flow @ cost), abs=1e-8)
    assert last.gap <= GAP[method]


@every_method
@pytest.mark.parametrize(
    ("links", "trips", "objective"),
    [
        pytest.param([(0, 1, 0, 0), (1, 0, 0, 0)], [(0, 1, 5)], 0, id="all free"),
        pytest.param([(0, 1, 2, 0)] * 3, [(0, 1, 5)], 10, id="equal constant roads"),
        pytest.param([(0, 1, 0, 1)] * 2, [(0, 1, 6)], 9, id="equal roads"),
        pytest.param([(0, 1, 0, 1), (0, 1, 5, 1)], [(0, 1, 5)], 12.5, id="about to be used"),
        pytest.param([(0, 1, 1, 1)], [(0, 0, 5), (0, 1, 2)], 4, id="a trip that stays"),
        pytest.param([(0, 1, 0, 1e12), (0, 1, 1, 0)], [(0, 1, 1)], 1, id="a nearly closed road"),
    ],
)
def test_degenerate_networks(method, links, trips, objective):
    network = problem(links, trips)
    last = network.solve(method, gap=1e-9).last
    assert last.gap <= 1e-9
    assert network.roads.costs.beckmann(last.flow) == pytest.approx(objective)


def test_a_tiny_pair_beside_a_huge_one_is_balanced_too():
    links = [(0, 1, 0, 1, 1e6), (0, 1, 0, 2, 1e6), (2, 3, 0, 1, 1e-2), (2, 3, 0, 3, 1e-2)]
    flow = problem(links, [(0, 1, 3e6), (2, 3, 4e-2)]).solve(gap=1e-14).last.flow
    assert flow == pytest.approx([2e6, 1e6, 3e-2, 1e-2])


@every_method
def test_a_warm_start_is_used_and_left_as_it_is(method):
    network = problem(BRAESS, [(0, 3, 6)])
    start = network.solve(method).last
    flow = start.flow.copy()
    assert network.solve(method, gap=1e-9, start=start).iterations == 0
    tolled = network.roads.costs.plus(np.array([0, 0, 0, 0, 6.5]))
    found = network.solve(method, start=start, costs=tolled).last
    assert found.flow == pytest.approx([3.5, 2.5, 2.5, 3.5, 1])
    assert network.solve(method, gap=1e-9, start=start).last.flow.tolist() == flow.tolist()


@every_method
def test_the_iteration_limit_leaves_the_gap_open(method):
    run = drawn(0, power=4.0).solve(method, max_iterations=1)
    assert run.iterations == 1 and run.last.gap > 1e-6


@pytest.mark.parametrize("seed", [278, 372])
def test_sweeps_go_further_when_the_gap_stalls(seed, monkeypatch):
    network = drawn(seed, power=4.0)
    assert network.solve(gap=1e-10, max_iterations=40).last.gap <= 1e-10
    monkeypatch.setattr(pairwise, "_tightening_if_stalled", lambda *_: 1.0)
    assert network.solve(gap=1e-10, max_iterations=40).last.gap > 1e-10

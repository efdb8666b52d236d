"""The loads' certificates pass right answers in the cases that the mutation test does not reach."""

import numpy as np
import pytest
from markets import one_bus, random_day

import market_sim as ms


@pytest.mark.parametrize("seed", range(24))
def test_a_learned_system_with_floors_fixed_totals_and_idle_buses(seed):
    rng, buses = np.random.default_rng(seed), 4
    size = 10.0 ** rng.integers(-3, 4)
    root = rng.normal(size=(buses, rng.integers(1, buses + 1)))
    if seed % 2:
        root -= root.mean(axis=0)  # the total never changes
    usual = np.array([20.0, 30, 25, 40])
    if seed % 3 == 0:
        root[0], usual[0] = 0.0, 0.0  # this bus never draws power
    prices = rng.normal(40, 0.3, (15, buses))
    loads = size * (usual - (prices - 40) @ root @ root.T)
    rows = [
        {"sample": sample, "bus": bus, "price": prices[sample, bus], "load": loads[sample, bus]}
        for sample, bus in np.ndindex(prices.shape)
    ]
    units = [
        {"bus": bus, "linear": rng.uniform(5, 120), "quadratic": 0.01 / size, "min": -1e4 * size}
        for bus in range(buses)
    ]
    grid = {"buses": [{"id": bus, "load": 50 * size} for bus in range(buses)], "generators": units}
    market = ms.load({"grid": grid, "loads": {"fit": {"kind": "learned", "observations": rows}}})
    for result in (ms.clear(market), ms.solve_central(market)):
        assert result.converged and result.check.passed


@pytest.mark.parametrize("seed", range(4))
def test_the_periods_costs_add_up_to_those_that_were_certified(seed):
    (window,) = ms.clear_day(ms.load(random_day(seed)), check="certificate").windows
    assert window.check.passed
    for name, system in window.market.loads.items():
        whole = window.outcome.responses[name]
        periods = [system.in_period(whole, period) for period in window.market.span]
        assert sum(period.disutility for period in periods) == pytest.approx(whole.disutility)


class Crowd:
    """Its members harm one another, so society's program is more curved than theirs."""

    buses = ("a",)

    def __init__(self, reported_curvature):
        self.reported_curvature = reported_curvature

    def respond(self, signal):
        load = (100 - signal.intercept) / (1 + signal.slope)
        disutility = float(load @ (self.reported_curvature * load / 2 - 100))
        return ms.Response(load, disutility=disutility, details={"decision": load})

    def program(self, objective):
        return ms.ConvexProgram([[1.0]], -100, [[2.0 if objective == "welfare" else 1.0]])


@pytest.mark.parametrize(
    ("reported_curvature", "failing"), [(2, []), (1, ["costs match decisions"])]
)
def test_an_agents_disutility_is_held_to_its_welfare_program(reported_curvature, failing):
    market = ms.load(one_bus([50])).at_hour(0).with_load("crowd", Crowd(reported_curvature))
    certificate = ms.clear(market, check="certificate").check.certificate
    failed = [each.name for each in certificate.residuals if each.relative > certificate.tolerance]
    assert failed == [f"crowd: {name}" for name in failing]

"""The paper's examples against their closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

import market_sim as ms

VEHICLES, STATIONARY, CHEAP_MAX, DEAR = 1000, 100, 60, 0.2
ROADS = list(product((0.004, 0.007), (1.5, 2.5), (45, 55)))  # a, b, and kWh


def two_routes(a, b, kwh, limit):
    return ms.load(
        "two-routes",
        {
            "loads.ev.links[0].slope": a,
            "loads.ev.links[2].base": b,
            "loads.ev.energy_kwh": kwh,
            "grid.lines[0].limit": limit,
            "grid.generators[1].quadratic": 1e-4,
        },
    )


def thresholds(a, b, kwh):
    """The line's flow when it has no limit: at the optimum, and at the equilibrium."""
    q = kwh / 1000
    return CHEAP_MAX - q * (VEHICLES - b / (2 * a)), CHEAP_MAX - q * (VEHICLES - b / a)


def dear_price(kwh):
    return 2 * DEAR * (STATIONARY + kwh / 1000 * VEHICLES - CHEAP_MAX)


def assert_solution(result, kwh, first_load, second_price):
    assert result.converged and result.check.passed
    assert list(result.load_mw["ev"]) == pytest.approx([first_load, kwh - first_load], abs=1e-4)
    assert list(result.lmp) == pytest.approx([dear_price(kwh), second_price], abs=1e-4)


def congested(a, b, kwh, limit, externality):
    """Bus 1's load with the line full, and the price at bus 2 that keeps drivers indifferent."""
    q, load = kwh / 1000, kwh - CHEAP_MAX + limit
    return load, dear_price(kwh) + (externality * a * load / q - b) / q


@pytest.mark.parametrize(("a", "b", "kwh"), ROADS)
def test_table_1_and_lemma_3a(a, b, kwh):
    found = ms.welfare(two_routes(a, b, kwh, thresholds(a, b, kwh)[1] + 3))
    assert_solution(found.equilibrium, kwh, b * kwh / 1000 / a, dear_price(kwh))
    assert_solution(found.optimum, kwh, b * kwh / 1000 / (2 * a), dear_price(kwh))
    assert found.loss == pytest.approx(b**2 / (4 * a), rel=1e-5)
    assert found.efficient is False


@pytest.mark.parametrize(("a", "b", "kwh"), ROADS)
@pytest.mark.parametrize("share", [0.2, 0.8])
def test_lemma_3b(a, b, kwh, share):
    low, high = thresholds(a, b, kwh)
    limit = low + share * (high - low)
    found = ms.welfare(two_routes(a, b, kwh, limit))
    assert_solution(found.equilibrium, kwh, *congested(a, b, kwh, limit, 1))
    assert_solution(found.optimum, kwh, b * kwh / 1000 / (2 * a), dear_price(kwh))
    assert found.efficient is False


@pytest.mark.parametrize(("a", "b", "kwh"), ROADS)
def test_lemma_3c_is_efficient_although_the_second_price_differs(a, b, kwh):
    limit = thresholds(a, b, kwh)[0] - 1
    found = ms.welfare(two_routes(a, b, kwh, limit))
    assert_solution(found.equilibrium, kwh, *congested(a, b, kwh, limit, 1))
    assert_solution(found.optimum, kwh, *congested(a, b, kwh, limit, 2))
    assert found.efficient is True
    assert found.loss == pytest.approx(0, abs=1e-3)


def two_companies(seed, crossing, same_value):
    """Welfare, and the prices that equation (39) gives for the equilibrium and the optimum."""
    rng = np.random.default_rng(seed)
    own = [np.diag(rng.uniform(8e-4, 1.5e-3, 2)) for _ in range(2)]
    cross = np.diag(rng.uniform(0.5, 1, 2) * crossing)
    game = np.block([[own[0], cross], [cross, own[1]]])
    value = np.full(4, rng.uniform(3, 8)) if same_value else rng.uniform(4.8, 5.2, 4)
    costs, q = rng.uniform(0.1, 0.4, 2), rng.uniform(0.005, 0.02)
    overrides = {"loads.compute.interaction": game, "loads.compute.energy_kwh": 1000 * q}
    for index in range(2):
        overrides[f"loads.compute.companies[{index}].value"] = value[2 * index : 2 * index + 2]
        overrides[f"grid.generators[{index}].quadratic"] = costs[index]
    joint = 2 * costs.prod() / costs.sum()
    prices = [
        joint
        * q
        * np.linalg.solve(matrix, value).sum()
        / (1 + joint * q**2 * np.linalg.inv(matrix).sum())
        for matrix in (game, 2 * game - block_diag(*own))
    ]
    found = ms.welfare(ms.load("two-companies", overrides))
    for result, price in zip((found.equilibrium, found.optimum), prices):
        assert list(result.lmp) == pytest.approx([price, price], rel=1e-6)
    return found


@pytest.mark.parametrize("seed", range(5))
def test_lemma_5i_without_externality_is_efficient(seed):
    assert two_companies(seed, 0.0, same_value=False).efficient is True


@pytest.mark.parametrize("seed", range(5))
def test_lemma_5ii_with_externality_is_not(seed):
    found = two_companies(seed, 2e-4, same_value=False)
    assert found.efficient is False
    assert 0 < found.loss <= found.first_order_gain


@pytest.mark.parametrize("seed", range(5))
def test_lemma_5iii_selfish_prices_are_higher(seed):
    found = two_companies(seed, 3e-4, same_value=True)
    assert (found.equilibrium.lmp > found.optimum.lmp).all()


@pytest.mark.parametrize("first", [0, 10, 32.5, 50])
def test_value_function_of_two_routes(first):
    market, load = ms.load("two-routes"), [first, 50 - first]
    jam, bypass = 0.004 * (first / 0.05) ** 2, 2 * load[1] / 0.05
    assert ms.value_function(market, "ev", load) == pytest.approx(jam / 2 + bypass)
    assert ms.value_function(market, "ev", load, social=True) == pytest.approx(jam + bypass)
    assert ms.value_function(market, "ev", [first, 60]) == np.inf


@pytest.mark.parametrize("gap", [-100, -10, 0, 25, 100])
def test_response_of_two_routes(gap):
    first = np.clip((2 + 0.05 * gap) / 0.004, 0, 1000) * 0.05
    load = ms.load_response(ms.load("two-routes"), "ev", {"1": 30, "2": 30 + gap})
    assert list(load) == pytest.approx([first, 50 - first], abs=1e-7)


def test_theorem_3_game_without_a_potential():
    game = np.array([[10, 0, 30, 0], [0, 10, 0, 4], [-26, 0, 10, 0], [0, 1, 0, 10]]) * 1e-4
    market = ms.load("two-companies", {"loads.compute.interaction": game})
    result = ms.clear(market)
    assert result.converged and result.check.central.passed
    jobs = result.loads["compute"].details["allocation"].ravel()
    regret = game @ jobs - 5 + 0.01 * np.tile(result.lmp, 2)
    assert np.minimum(jobs, regret) == pytest.approx(0, abs=1e-6)
    with pytest.raises(ms.InputError, match="without a potential"):
        ms.value_function(market, "compute", [10, 10])

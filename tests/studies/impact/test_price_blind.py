"""What a load system draws at one flat price."""

import pytest
from markets import UNIT, one_bus
from study_markets import cars

import market_sim as ms
from market_sim.studies.impact.blind import blind_load


@pytest.mark.parametrize("window", [5, 12, 24, 48])
def test_blind_cars_charge_on_arrival_whatever_the_window(window):
    market = ms.load(one_bus([50] * 48, loads=cars(75, 18, 6, mw=10), window=window))
    day = [10, 5] + [0] * 16 + [10] * 6
    assert blind_load(market, "cars", 30).ravel() == pytest.approx(2 * day)


def test_smart_charging_is_worth_the_evening_peak():
    unit = {"bus": "a", "linear": 10, "quadratic": 0.1}
    document = one_bus([50] * 18 + [150] * 4 + [50] * 2, [unit], cars(20, 18, 6, mw=10))
    found = ms.impact(ms.load(document), "cars")
    added = 2 * (10 * 10 + 0.1 * (160**2 - 150**2))
    assert found.price_blind.generation_cost == pytest.approx(found.without.generation_cost + added)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("load", [[], [10, 10, 10]])
def test_blind_jobs_run_at_once_and_spread_evenly_over_buses_that_tie(load, delay):
    jobs = {
        "kind": "datacenter",
        "energy_kwh": 1000,
        "sites": [{"bus": "a"}, {"bus": "b"}, {"bus": "b"}, {"bus": "c"}],
        "companies": [{"workload": 20, "value": [5, 5, 5, 4.999], "delay": delay}],
    }
    document = one_bus(load, [UNIT | {"bus": bus} for bus in "abc"], {"jobs": jobs})
    document["grid"] |= {"buses": [{"id": bus} for bus in "abc"]}
    market = ms.load(document, {} if load else {"grid.hours": None})
    for row in blind_load(market, "jobs", 30):
        assert row == pytest.approx([10, 10, 0], abs=1e-4)

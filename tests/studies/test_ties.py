"""Price-blind loads, and studies of markets whose equilibrium is not unique."""

import pytest
from markets import UNIT, one_bus

import market_sim as ms
from market_sim.studies.impact.blind import blind_load


def cars(mwh, arrive, leave, mw=100):
    fleet = {"bus": "a", "vehicles": 1000, "energy_kwh": mwh, "charger_kw": mw}
    return {"cars": {"kind": "parked", "fleets": [fleet | {"arrive": arrive, "leave": leave}]}}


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


COAL = {"id": "coal", "bus": "a", "max": 100, "linear": 10, "emission": 1.0}
GAS = {"id": "gas", "bus": "a", "max": 100, "linear": 50, "emission": 0.4}


def test_every_case_breaks_ties_toward_the_cleanest():
    market = ms.load(one_bus([50, 70], [COAL, GAS | {"linear": 10}], cars(30, 0, 2)))
    found = ms.impact(market, "cars")
    assert [case.emissions_t for case in found.cases.values()] == pytest.approx([48, 60, 60])
    assert found.to_dict()["equilibrium"]["ranges"]["emissions_t"] == pytest.approx([60, 150])
    assert "Emissions are not unique, and could be from 48.0 t to 120.0 t" in found.summary[-1]
    total = ms.emissions(market).to_dict()
    assert [total["total_t"], *total["total_range_t"]] == pytest.approx([60, 60, 150])
    assert "not unique" in total["summary"][1]


@pytest.mark.parametrize("check", ["auto", "certificate"])
def test_on_a_price_step_the_bill_has_a_range(check):
    market = ms.load(one_bus([50, 70], [COAL, GAS], cars(80, 0, 2)))
    found = ms.impact(market, "cars", check=check)
    assert [case.prices_unique for case in found.cases.values()] == [True, True, False]
    assert found.equilibrium.ranges["stationary_bill"] == pytest.approx((1200, 6000))
    last_mw = ms.impact(ms.load(one_bus([50, 70], [COAL], cars(80, 0, 2))), "cars")
    assert last_mw.to_dict()["equilibrium"]["ranges"]["stationary_bill"] == [
        pytest.approx(1200),
        None,
    ]


def test_a_company_that_is_indifferent_leaves_the_generation_cost_open():
    sites, companies = [{"bus": "a", "capacity": 20}], [{"value": 10}]
    jobs = {"kind": "datacenter", "energy_kwh": 1000, "sites": sites, "companies": companies}
    found = ms.impact(ms.load(one_bus([50], [COAL], {"jobs": jobs})), "jobs")
    assert found.equilibrium.ranges["generation_cost"] == pytest.approx((500, 700))
    assert "The generation cost is not unique" in " ".join(found.summary)


@pytest.mark.parametrize(("slope", "unique"), [(0, False), (1, True)])
def test_a_black_box_may_pin_the_price_on_a_step(slope, unique):
    class Box:
        buses = ("a",)

        def respond(self, signal):
            return (50 + slope * (30 - signal.intercept)) / (1 + slope * signal.slope)

    market = ms.load(one_bus([50], [COAL, GAS])).with_load("box", Box())
    assert ms.impact(market, "box").equilibrium.prices_unique == unique


@pytest.mark.parametrize("study", [ms.emissions, ms.headroom])
def test_fixed_figures_say_when_other_loads_are_an_equilibrium_too(study):
    tied = study(ms.load(one_bus([50, 70, 20], [COAL, GAS], cars(60, 0, 3))))
    assert not tied.to_dict()["loads_unique"] and "not unique" in tied.summary[-1]
    curved = study(ms.load(one_bus([50, 70, 20], [COAL | {"quadratic": 0.1}], cars(60, 0, 3))))
    assert curved.loads_unique and "unique" not in " ".join(curved.summary)


@pytest.mark.parametrize("units", [[COAL], [COAL, GAS]])
def test_fixed_marginal_emissions_hold_the_loads_that_run_reports(units):
    market = ms.load(one_bus([50, 50], units, cars(60, 0, 2)))
    assert ms.clear_day(market).loads["cars"].load_mw.ravel() == pytest.approx([30, 30])
    assert ms.emissions(market).by_period[0].ravel() == pytest.approx([1, 1], abs=1e-6)

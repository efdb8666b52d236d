"""Studies of markets whose equilibrium is not unique."""

import pytest
from markets import one_bus
from study_markets import cars

import market_sim as ms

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

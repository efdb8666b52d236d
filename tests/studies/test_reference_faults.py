"""The days and questions of `reference/faults`, each by its command."""

import json

import numpy as np
import pytest
from helpers import cli


@pytest.fixture
def case(shared):
    def run(name, *command):
        path = shared / f"reference/faults/{name}.toml"
        ran = cli(command[0], path, *command[1:], "--json")
        assert ran.status == 0
        return ran.json, json.loads(path.with_suffix(".json").read_text())

    return run


def cars_mw(day):
    return [hour["loads"]["cars"]["load_mw"]["a"] for hour in day["hours"]]


def test_long_window(case):
    found, wanted = case("long-window", "run")
    assert cars_mw(found) == pytest.approx(wanted["cars_mw"], abs=1e-5)
    assert found["generation_cost"] == pytest.approx(wanted["generation_cost"])


def test_blind_cars(case):
    found, wanted = case("blind-cars", "impact", "--of", "cars")
    for key in ("price_blind", "equilibrium"):
        assert found[key]["generation_cost"] == pytest.approx(wanted[f"{key}_generation_cost"])


@pytest.mark.parametrize("name", ["emissions-held", "emissions-room"])
def test_fixed_emissions(case, name):
    found, wanted = case(name, "emissions")
    assert cars_mw(case(name, "run")[0]) == pytest.approx(wanted["held_mw"])
    fixed = [hour["marginal"]["a"]["fixed"] for hour in found["hours"]]
    assert fixed == pytest.approx(wanted["fixed"], abs=1e-6)


def test_fixed_headroom(case):
    found, wanted = case("emissions-room", "headroom")
    assert found["headroom_mw"]["a"]["fixed"] == pytest.approx(wanted["headroom_fixed_mw"])
    found, wanted = case("headroom-held", "headroom")
    least, most = wanted["fixed_mw"]
    assert found["loads_unique"] == wanted["unique"]
    assert least - 1e-4 <= found["headroom_mw"]["a"]["fixed"] <= most + 1e-4


def test_emissions_tie(case):
    found, wanted = case("emissions-tie", "impact", "--of", "cars")
    assert found["without"]["ranges"]["emissions_t"] == pytest.approx(wanted["without_t"])
    assert 0 < found["equilibrium"]["emissions_t"] - found["without"]["emissions_t"] <= 30
    total, _ = case("emissions-tie", "emissions")
    assert total["total_range_t"] == pytest.approx(wanted["with_cars_t"])


def test_impact_step(case):
    found, wanted = case("impact-step", "impact", "--of", "cars")
    assert found["equilibrium"]["prices_unique"] == wanted["prices_unique"]
    bills = found["equilibrium"]["ranges"]["stationary_bill"]
    assert bills == pytest.approx(wanted["stationary_bill_range"])


def test_two_sites_one_bus(case):
    found, wanted = case("two-sites-one-bus", "run")
    assert found["loads"]["compute"]["load_mw"]["a"] == pytest.approx(wanted["load_mw"])
    assert found["lmp"]["a"] == pytest.approx(wanted["lmp_a"])


def test_learn_shedding(case):
    found, wanted = case("learn-shedding", "learn", "--days", 10)
    for key in ("social_cost", "excess_cost"):
        assert found[key] == pytest.approx(wanted[key], abs=1e-3)


@pytest.mark.parametrize("name", ["tiny-island", "slow-negative"])
def test_hard_days(case, name):
    found, wanted = case(name, "run")
    assert found["social_cost"] == pytest.approx(wanted["social_cost"], abs=1e-6 * wanted["bill"])
    for bus, prices in wanted["lmp"].items():
        known = np.array(prices, dtype=float)
        ours = np.array([hour["lmp"][bus] for hour in found["hours"]])
        assert ours[~np.isnan(known)] == pytest.approx(known[~np.isnan(known)], abs=1e-4), bus

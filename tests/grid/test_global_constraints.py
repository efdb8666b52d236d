"""A CO2 cap, from the file to the verdict.

Coal costs $10 and emits 1 t for each MWh, and gas $40 and 0.4 t, so a cap that makes them share
the load is worth 30 / 0.6 = $50/t, and power costs 10 + 50 = $60/MWh.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, write

import market_sim as ms
from market_sim.checks.certificate import certify

CARS = {"bus": "A", "vehicles": 1000, "energy_kwh": 30, "charger_kw": 20, "arrive": 0, "leave": 4}


def capped(limit=250, sense="<=", hours=1, loads=None, grid=None, **tables):
    """Four snapshots with 400 MW between them."""
    stamps = (f"{n},2030-01-07 {n * hours:02}:00,{hours}\n" for n in range(4))
    network = {
        "buses": "name\nA\n",
        "snapshots": ",snapshot,weightings\n" + "".join(stamps),
        "carriers": "name,co2_emissions\ncoal,1\ngas,0.4\n",
        "generators": "name,bus,p_nom,marginal_cost,carrier\nc,A,200,10,coal\ng,A,200,40,gas\n",
        "loads": "name,bus\ntown,A\n",
        "loads-p_set": ",town\n0,80\n1,100\n2,140\n3,80\n",
        "global_constraints": f"name,sense,constant\nco2,{sense},{limit}\n",
    }
    Path("net").mkdir(exist_ok=True)
    for name, text in (network | tables).items():
        write(f"net/{name}.csv", text)
    return write("s.toml", {"grid": {"case": "net", **(grid or {})}, "loads": loads or {}})


def cost_of(energy, cap):
    coal = (cap - 0.4 * energy) / 0.6
    return 10 * coal + 40 * (energy - coal)


@pytest.mark.parametrize("hours", [1, 3])
def test_the_price_is_in_the_summary_the_json_the_books_and_a_saved_run(hours):
    scenario = capped(250 * hours, hours=hours)
    ran = cli("run", scenario, "--json", "--settlement", "--out", "run")
    cap = ran.json["global_constraints"]["co2"]
    assert ran.json["generation_cost"] == pytest.approx(hours * cost_of(400, 250))
    assert (cap["total"], cap["upper"], cap["price"]) == pytest.approx((250 * hours,) * 2 + (50,))
    assert [hour["lmp"]["A"] for hour in ran.json["hours"]] == pytest.approx([60] * 4)

    printed = ran.json
    books = printed.pop("settlement")
    profit = sum(unit["profit"] for unit in books["generators"].values())
    assert (books["constraint_rent"]["co2"], profit) == pytest.approx([50 * 250 * hours] * 2)
    assert ms.load_run("run").to_dict() == printed
    assert "Its price is $50.00/t" in Path("run/report.html").read_text("utf-8")
    assert "Its price is $50.00/t" in cli("dispatch", scenario).words


def test_a_floor_has_a_negative_price():
    units = "name,bus,p_nom,marginal_cost,carrier\nc,A,200,70,coal\ng,A,200,40,gas\n"
    (floor,) = ms.dispatch(ms.load(capped(sense=">=", generators=units))).global_constraints
    assert (floor.total, floor.price) == pytest.approx((250, -50))


def test_flexible_loads_clear_under_the_cap_and_pass_both_checks():
    market = ms.load(capped(loads={"cars": {"kind": "parked", "fleets": [CARS]}}))
    day = ms.clear_day(market)
    assert (day.passed, list(day.check.verdicts())) == (True, ["Certificate", "Central check"])
    assert day.generation_cost == pytest.approx(cost_of(430, 250))
    assert day.global_constraints[0].price == pytest.approx(50)
    assert ms.settle(day).emissions_t == pytest.approx(250)


def test_under_a_binding_cap_more_load_emits_nothing_more():
    found = ms.emissions(ms.load(capped()))
    assert found.marginal["A"]["fixed"] == pytest.approx(0, abs=1e-9)


def test_headroom_ends_where_the_cleanest_supply_meets_the_cap():
    found = cli("headroom", capped(200), "--bus", "A")
    assert "25.0 MW" in found.words  # 200 t allow 500 MWh of gas, in four hours


def failures(window, **changes):
    outcome = replace(window.outcome, dispatch=window.outcome.dispatch.changed(**changes))
    residuals = certify(window.market, outcome, 1e-6).residuals
    return {residual.name for residual in residuals if residual.relative > 1e-6}


def test_the_certificate_fails_on_a_breach_and_on_a_wrong_price():
    (window,) = ms.dispatch(ms.load(capped())).windows
    (uncapped,) = ms.dispatch(ms.load(capped(1000))).windows
    dirty = uncapped.outcome.dispatch
    assert not failures(window)
    assert failures(window, **dirty.arrays) == {"global constraints' limits"}
    assert "global constraints add up" in failures(window, output=dirty.output)
    assert failures(window, global_dual=np.array([50.1])) == {"generators' gain from deviating"}
    # Prices and outputs that agree with each other, but charge for a cap that has room.
    charged = window.outcome.dispatch.arrays
    assert failures(uncapped, **charged) == {"price of a slack constraint"}


def test_a_cap_that_cannot_be_met_is_named():
    ran = cli("dispatch", capped(100))
    assert ran.status == 4
    assert "150.0 MWh cannot be served" in ran.words
    assert "behind the global constraint co2." in ran.words
    must_run = "name,bus,p_nom,p_min_pu,marginal_cost,carrier\nc,A,200,0.3,10,coal\n"
    ran = cli("run", capped(100, generators=must_run))
    assert "No dispatch keeps to the global constraint co2, whatever the load" in ran.words


@pytest.mark.parametrize(
    ("grid", "cost"),
    [({"window": 2}, cost_of(180, 125) + cost_of(220, 125)), ({"hour": 2}, cost_of(140, 62.5))],
)
def test_a_part_of_the_horizon_gets_its_share_and_a_warning(grid, cost):
    ran = cli("dispatch", capped(grid=grid), "--json")
    assert ran.json["generation_cost"] == pytest.approx(cost)
    assert ran.json["global_constraints"]["co2"]["price"] == pytest.approx(50)
    assert "cuts the horizon of the global constraint co2" in ran.err
    assert "has the share that it has of the hours" in ran.json["model_notes"][0]


@pytest.mark.parametrize("grid", [{}, {"window": 2}])
def test_what_a_store_of_fuel_loses_counts(grid):
    tables = {
        "generators": "name,bus,p_nom,marginal_cost\nwind,A,200,40\n",
        "stores": "name,bus,e_nom,e_initial,carrier\npile,A,900,900,coal\n",
    }
    ran = cli("run", capped(grid=grid, **tables), "--json", "--out", "run")
    by_hour = [hour["global_constraints"]["co2"]["total"] for hour in ran.json["hours"]]
    burnt = [hour["storage"]["pile"] for hour in ran.json["hours"]]
    assert by_hour == pytest.approx([own["discharge_mw"] - own["charge_mw"] for own in burnt])
    assert ran.json["generation_cost"] == pytest.approx(40 * 150)
    assert "counts CO2 from storage" in ran.err

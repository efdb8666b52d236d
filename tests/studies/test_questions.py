"""Impact, headroom and emissions: closed forms, references, and what `run` says nearby."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cli, example, write
from markets import CARS, one_bus, random_day

import market_sim as ms
from market_sim.scenarios.builtin.synthetic import random_market

CLEAN = {"id": "wind", "bus": "a", "max": 100, "linear": 0}
DIRTY = {"id": "gas", "bus": "b", "max": 100, "linear": 40, "emission": 0.5}
TWO_SITES = {
    "kind": "datacenter",
    "energy_kwh": 1000,
    "sites": [{"bus": "a"}, {"bus": "b"}],
    "companies": [{"workload": 20, "value": [100, 100], "diminishing": 0.1}],
}


def two_buses(load=(0, 80), units=(CLEAN, DIRTY), limit=50, **loads):
    grid = {
        "buses": [{"id": bus, "load": own} for bus, own in zip("ab", load)],
        "generators": list(units),
        "lines": [{"id": "tie", "from": "a", "to": "b", "reactance": 0.1, "limit": limit}],
    }
    return {"grid": grid, "loads": loads}


def with_more(market, bus, mw, period=slice(None)):
    if market.day is None:
        load = market.grid.load + mw * (np.arange(len(market.buses)) == bus)
        return replace(market, grid=replace(market.grid, load=load))
    load = market.day.load.copy()
    load[period, bus] += mw
    return replace(market, day=replace(market.day, load=load))


def run(market):
    return (ms.clear_day if market.hours else ms.clear)(market, tolerance=1e-9)


def drawn(seed):
    document = random_day(seed) if seed % 2 else random_market(seed)
    for unit, rate in zip(document["grid"]["generators"], np.random.default_rng(seed).random(99)):
        unit["emission"] = float(rate)
    return ms.load(document)


@pytest.mark.parametrize("number", range(1, 9))
def test_reference_questions(shared, number):
    path = shared / f"reference/questions/market-{number}.toml"
    expected = json.loads(path.with_suffix(".json").read_text())
    for share, by_bus in expected["headroom_mw"].items():
        found = cli("headroom", path, "--curtail", share, "--json").json["headroom_mw"]
        for bus, own in by_bus.items():
            assert found[bus] == pytest.approx(own, rel=1e-5)
    found = cli("emissions", path, "--json").json
    found = found["hours"][expected["hour"]] if "hours" in found else found
    for bus, both in expected["marginal_emissions"].items():
        known = {mode: own for mode, own in both.items() if own is not None}
        assert {mode: found["marginal"][bus][mode] for mode in known} == pytest.approx(
            known, abs=2e-3
        )
    found = cli("impact", path, "--of", "compute", "--json").json
    for case, cost in expected["generation_cost"].items():
        assert found[case]["generation_cost"] == pytest.approx(cost, rel=1e-6)


@pytest.mark.slow
def test_nyiso_below_its_seasonal_peaks(shared):
    path = shared / "reference/questions/seasonal-peak.toml"
    market, expected = ms.load(path), json.loads(path.with_suffix(".json").read_text())
    for share, mw in expected["headroom_mw"].items():
        found = ms.headroom(market, curtail=float(share)).headroom_mw["NYISO"]
        assert found == pytest.approx({"fixed": mw, "flexible": mw}, abs=0.01)


def test_impact_on_a_supply_curve():
    cars = {"kind": "parked", "fleets": [{**CARS, "charger_kw": 12, "arrive": 0, "leave": 2}]}
    found = ms.impact(ms.load(one_bus([300, 100], loads={"cars": cars})), "cars")
    assert found.flat_price == pytest.approx((300 * 50 + 100 * 30) / 400)
    for case, loads in (
        ("without", (300, 100)),
        ("price_blind", (420, 100)),
        ("equilibrium", (300, 220)),
    ):
        own, prices = getattr(found, case), 20 + 0.1 * np.array(loads)
        assert own.generation_cost == pytest.approx(sum(20 * mw + 0.05 * mw**2 for mw in loads))
        assert own.stationary_bill == pytest.approx([prices @ [300, 100]])
    assert "other loads' costs rise by $1,200.00" in found.summary[0]
    assert "generation costs fall by $2,400.00" in found.summary[-1]


def test_an_infeasible_case_does_not_hide_the_others():
    cars = {"kind": "parked", "fleets": [{**CARS, "charger_kw": 12, "arrive": 0, "leave": 2}]}
    unit = {"bus": "a", "linear": 20, "quadratic": 0.05, "max": 350}
    ran = cli(
        "impact",
        write("m.toml", one_bus([300, 100], [unit], {"cars": cars})),
        "--of",
        "cars",
        "--json",
    )
    statuses = [ran.json[case]["status"] for case in ("without", "price_blind", "equilibrium")]
    assert (ran.status, statuses) == (0, ["converged", "infeasible", "converged"])
    assert ran.json["price_blind"]["generation_cost"] is None
    assert "price-blind" in ran.json["summary"][-1]


def test_rent_and_emissions_of_each_case():
    found = ms.impact(ms.load(two_buses(jobs=TWO_SITES)), "jobs").tables["cases"]
    assert found["congestion_rent"].tolist() == pytest.approx([2000] * 3)
    assert found["emissions_t"].tolist() == pytest.approx([15, 20, 15])


def test_headroom_names_what_binds_and_counts_on_moving_loads():
    found = ms.headroom(ms.load(two_buses(jobs=TWO_SITES)))
    assert found.headroom_mw["b"] == pytest.approx({"fixed": 70, "flexible": 70})
    assert found.headroom_mw["a"] == pytest.approx({"fixed": 100, "flexible": 100})
    assert found.rooms["b"]["fixed"].binds == ("the line tie",)
    stuck = two_buses(jobs={**TWO_SITES, "companies": [{"workload": 20, "value": [0, 100]}]})
    assert ms.headroom(ms.load(stuck), "b").headroom_mw == {
        "b": pytest.approx({"fixed": 50, "flexible": 70}, rel=1e-6)
    }


def test_headroom_with_storage_and_with_curtailment():
    unit = {"bus": "a", "linear": 10, "max": 100}
    document = one_bus([90, 90, 40, 40], [unit], period_hours=0.5)
    found = ms.headroom(ms.load(document), curtail=0.25).rooms["a"]["fixed"]
    assert (found.mw, found.curtailed_hours, found.longest_hours) == pytest.approx((20, 1, 1))
    document["grid"]["storage"] = [
        {"id": "cell", "bus": "a", "power": 50, "energy": 5, "efficiency": 1}
    ]
    found = ms.headroom(ms.load(document)).rooms["a"]["fixed"]
    assert (found.mw, found.binds) == (pytest.approx(15), ("the storage cell",))


def test_no_limit_is_null_and_an_infeasible_market_has_no_headroom():
    endless = write("m.toml", two_buses(units=[{"bus": "a", "linear": 5}], load=(0, 30)))
    for share in (0, 0.1):
        found = cli("headroom", endless, "--curtail", share, "--json").json["headroom_mw"]
        assert found["a"] == {"fixed": None, "flexible": None}
        assert found["b"]["fixed"] == pytest.approx(20 / (1 - share))
    for command in ("headroom", "emissions"):
        ran = cli(command, write("m.toml", two_buses(load=(0, 500))), "--json")
        assert (ran.status, ran.json["status"]) == (4, "infeasible")


def test_a_black_box_is_held():
    arguments = (ROOT / "agents/mining.toml", "--plugin", ROOT / "agents/miners.py", "--json")
    assert "held fixed" in cli("headroom", *arguments).json["notes"][0]
    assert "nearby prices" in cli("emissions", *arguments).json["notes"][0]


@pytest.mark.parametrize("seed", range(10))
def test_headroom_is_where_a_run_turns_infeasible(seed):
    market = drawn(seed)
    bus = seed % len(market.buses)
    found = ms.headroom(market, [market.buses[bus]])
    assert found.status == run(market).status
    for room in found.headroom_mw.values():
        assert room["fixed"] <= room["flexible"] * (1 + 1e-9) < math.inf
        statuses = [
            run(with_more(market, bus, room["flexible"] * share)).status for share in (0.999, 1.001)
        ]
        assert statuses == ["converged", "infeasible"]


@pytest.mark.parametrize("seed", range(10))
def test_marginal_emissions_are_finite_differences(seed):
    market, step = drawn(seed), 0.02
    found, bus, period = ms.emissions(market), seed % len(market.buses), seed % 2
    assert found.status == run(market).status
    if found.passed:
        before, after = (
            ms.settle(run(with_more(market, bus, mw, period))).emissions_t for mw in (0, step)
        )
        assert found.total_t == pytest.approx(before, rel=1e-5)
        assert sum(found.shares_t.values()) == pytest.approx(found.total_t)
        slope = (after - before) / (step * market.period_hours)
        assert found.by_period[1, period, bus] == pytest.approx(slope, abs=2e-3)


def marginal(document):
    return ms.emissions(ms.load(document)).to_dict()


def test_at_a_kink_the_answer_is_for_more_load():
    found = marginal(two_buses(load=(0, 50)))["marginal"]
    assert [found[bus]["fixed"] for bus in "ab"] == pytest.approx([0, 0.5], abs=1e-6)


def test_marginal_emissions_that_do_not_exist_say_why():
    full = marginal(two_buses(load=(0, 150)))
    assert full["marginal"]["b"]["fixed"] is None
    assert {own["cause"] for own in full["undefined"]} == {"more load is infeasible"}
    tied = marginal(two_buses(units=(CLEAN, DIRTY, {**DIRTY, "id": "coal", "emission": 1})))
    assert tied["marginal"]["b"]["fixed"] is None and tied["marginal"]["a"][
        "fixed"
    ] == pytest.approx(0, abs=1e-6)
    assert "not unique" in " ".join(tied["summary"])


def test_flexible_load_gives_way():
    # Supply and demand are equally steep, so half of a new MWh is taken from the jobs.
    unit = {"bus": "a", "linear": 20, "quadratic": 0.05, "emission": 0.8}
    jobs = {
        **TWO_SITES,
        "sites": [{"bus": "a"}],
        "companies": [{"value": 100, "diminishing": 0.1}],
    }
    found = marginal(
        {"grid": {"buses": [{"id": "a"}], "generators": [unit]}, "loads": {"jobs": jobs}}
    )
    assert found["marginal"]["a"] == pytest.approx({"fixed": 0.8, "flexible": 0.4}, abs=1e-5)


@pytest.mark.parametrize("command", [("impact", "--of", "compute"), ("headroom",), ("emissions",)])
def test_out_has_a_report_a_map_and_tables(command):
    assert cli(*command, "--out", "answer").status == 0
    kinds = {path.suffix for path in Path("answer").iterdir()}
    assert kinds >= {".csv", ".html", ".json", ".png"}
    assert cli(*command, "--out", "answer").status == 2
    assert cli(*command, "--out", "answer", "--overwrite").status == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("impact", "--of", "comput"), "compute"),
        (("headroom", "--bus", "nowhere"), "nowhere"),
        (("headroom", "--curtail", "5"), "a share"),
    ],
)
def test_bad_questions(arguments, words):
    ran = cli(*arguments)
    assert ran.status == 2 and words in ran.err


def test_a_run_that_fails_answers_nothing():
    for command in (("impact", "--of", "ev"), ("headroom",), ("emissions",)):
        ran = cli(*command, write("m.toml", example("eleven-zones")), "--max-rounds", 2, "--json")
        assert (ran.status, ran.json["status"]) == (3, "not_converged")


def test_prices_that_are_not_unique_are_said_to_be():
    jobs = {**TWO_SITES, "companies": [{"workload": 20, "value": [0, 100]}]}
    found = ms.impact(ms.load(two_buses(load=(0, 130), jobs=jobs)), "jobs")
    assert (found.without.prices_unique, found.price_blind.prices_unique) == (True, False)
    assert "price-blind, a limit is exactly reached" in " ".join(found.summary)


def test_with_no_other_load_the_flat_price_is_the_first_offer():
    market = ms.load(ROOT / "agents/cournot.toml", {"grid.generators[0].max": 200})
    assert ms.impact(market, "compute").flat_price == pytest.approx(20)

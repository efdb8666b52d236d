"""A window as one market: closed forms, reference days, and random ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SHARED, cli, example, write
from markets import CARS, UNIT, one_bus, random_day

import market_sim as ms
from market_sim.windows import day as day_study


def cleared(document, **settings):
    day = ms.clear_day(ms.load(document), **settings)
    assert (day.status, day.passed) == ("converged", True)
    books = ms.settle(day)
    assert abs(books.imbalance) <= settings.get("tolerance", 1e-5) * abs(books.payments)
    return day


def prices(day):
    return pytest.approx(day.lmp.iloc[:, 0].tolist(), rel=1e-5)


def test_a_ramp_raises_the_price_above_every_offer():
    # One more MW in the second period takes the dear unit in the first too: 30 + (30 - 25).
    units = [
        {"bus": "a", "max": 500, "linear": cost, "ramp": ramp}
        for cost, ramp in ((25, 500), (30, 50))
    ]
    assert prices(cleared(one_bus([419.999, 589.999, 589.999], units))) == [25, 35, 30]


@pytest.mark.parametrize("hours", [1, 0.25])
def test_storage_narrows_prices_to_its_losses(hours):
    battery = {"bus": "a", "power": 500, "energy": 500, "efficiency": 0.8}
    day = cleared(one_bus([100, 500], storage=[battery], period_hours=hours))
    charge = (0.8 * 70 - 30) / (0.1 + 0.1 * 0.8**2)
    assert prices(day) == [30 + 0.1 * charge, 70 - 0.08 * charge]
    assert day.tables["storage"]["charge_mw"].tolist() == pytest.approx([charge, 0], abs=1e-6)


def test_storage_with_an_initial_level_carries_over():
    units, battery = (
        [{"bus": "a", "linear": 10}],
        {"bus": "a", "power": 5, "energy": 20, "initial": 12},
    )
    day = cleared(one_bus([50] * 4, units, storage=[battery], window=2))
    assert day.generation_cost == pytest.approx(10 * (200 - 12))
    assert [own.to_dict()["storage"]["S1"]["stored_mwh"] for own in day.results][
        1::2
    ] == pytest.approx([2, 0])
    failed = ms.clear_day(
        ms.load(one_bus([99, 0, 0, 0], [units[0] | {"max": 9}], storage=[battery], window=2))
    )
    assert [own.reason for own in failed.results] == ["infeasible"] * 2 + ["skipped"] * 2


def test_filling_and_draining_at_once_is_warned_of():
    battery = {"bus": "a", "power": 5, "energy": 1, "efficiency": 0.5}
    with pytest.warns(ms.InputWarning, match="S1 fills and drains at once"):
        cleared(one_bus([9, 9], [{"bus": "a", "linear": -5}], storage=[battery]))


def test_hvdc_joins_islands_up_to_its_limit():
    grid = example("cobweb")["grid"] | {
        "lines": [],
        "hvdc": [{"from": "North", "to": "South", "limit": 7}],
    }
    result = ms.clear(ms.load({"grid": grid}))
    assert result.check.passed
    assert result.tables["hvdc"]["flow_mw"].tolist() == pytest.approx([7])
    assert ms.settle(result).imbalance == pytest.approx(0, abs=1e-6)


def test_availability_lowers_max_and_min():
    units = [{"id": "sun", "bus": "a", "min": 20, "max": 50}, {"bus": "a", "linear": 10}]
    day = cleared(one_bus([60, 60], units, availability=[{"sun": 5}, {"sun": 80}]))
    assert day.generation_cost == pytest.approx(550 + 100)
    late = one_bus([1], units, availability=[{"time": "01:00", "sun": 1}])
    late["grid"]["hours"][0]["time"] = "00:00"
    with pytest.raises(ms.InputError, match='its period 1 is "01:00"'):
        ms.load(late)


def test_parked_cars_fill_the_valley_of_their_stay():
    cars = {"kind": "parked", "fleets": [CARS | {"energy_kwh": 90, "arrive": 18, "leave": 7}]}
    day = cleared(one_bus([100, 160, 0, 300], loads={"cars": cars}, period_hours=6))
    assert day.loads["cars"].load_mw.ravel() == pytest.approx([100, 50, 0, 0], abs=1e-4)


@pytest.mark.parametrize("window", [12, 24, 48])
def test_each_stay_gets_its_energy_whatever_the_window(window):
    cars = {"kind": "parked", "fleets": [CARS | {"arrive": 18, "leave": 7}]}
    day = cleared(one_bus([100] * 48, loads={"cars": cars}, window=window))
    assert day.loads["cars"].load_mw.sum() == pytest.approx(240)


def test_jobs_wait_until_waiting_costs_what_it_saves():
    write("shape.csv", "other,jobs\n1,2\n1,0\n1,0\n")
    jobs = {
        "kind": "datacenter",
        "energy_kwh": 10,
        "profile": {"file": "shape.csv", "column": "jobs"},
        "sites": [{"bus": "a"}],
        "companies": [{"value": [5], "workload": 5000, "delay": 1.9, "waiting": 0.04}],
    }
    day = cleared(one_bus([100, 100, 0], loads={"jobs": jobs}))
    assert day.loads["jobs"].load_mw.ravel() == pytest.approx([70, 30, 0], abs=1e-4)
    assert day.loads["jobs"].disutility == pytest.approx(-50_000 + 0.04 * 3000)
    jobs["sites"][0]["capacity"] = 4000
    with pytest.raises(ms.InputError, match="hold 4,000 jobs in all, but the workloads are 5,000"):
        ms.load(one_bus([100, 100, 0], loads={"jobs": jobs}))


@pytest.mark.parametrize(
    ("keys", "unit", "words"),
    [
        ({}, {"ramp": 10}, "80.0 MW cannot be served at bus a at 1, behind the ramp of G1 at 1"),
        ({"storage": [{"bus": "a", "power": 5, "energy": 9}]}, {"max": 50}, "the storage S1 at"),
    ],
)
def test_the_cause_names_the_period_and_the_limit(keys, unit, words):
    ran = cli("run", write("m.toml", one_bus([10, 100], [UNIT | unit], **keys)))
    assert (ran.status, words in ran.words) == (4, True)


def test_users_agents_for_an_hour_and_for_a_window():
    ran = cli(
        "run",
        ROOT / "agents/cold-day.toml",
        "--plugin",
        ROOT / "agents/cold_stores.py",
        "--json",
        "--out",
        "run",
    )
    assert [own["loads"]["cold"]["load_mw"]["Town"] for own in ran.json["hours"]] == pytest.approx(
        [135, 85, 65, 35]
    )
    assert (ran.status, ms.load_run("run").to_dict()) == (0, ran.json)
    document = one_bus(
        [10, 90],
        [UNIT | {"ramp": 70}],
        {
            "h": {
                "kind": "electrolysers",
                "buses": ["a"],
                "capacity_mw": 50,
                "value": 30,
                "wear": 0.1,
            }
        },
    )
    ran = cli(
        "welfare", write("m.toml", document), "--plugin", ROOT / "agents/electrolysers.py", "--json"
    )
    assert (ran.status, ran.json["efficient"]) == (0, True)


@pytest.mark.parametrize("rule", ["undamped", "damped", "averaged", "anderson"])
def test_every_rule_plays_a_window(rule):
    company = {"value": [5], "workload": 5000, "delay": 1, "diminishing": 1e-4}
    jobs = {"kind": "datacenter", "energy_kwh": 10, "sites": [{"bus": "a"}], "companies": [company]}
    battery = {"bus": "a", "power": 5, "energy": 9}
    document = one_bus([300, 100], loads={"jobs": jobs}, storage=[battery])
    day = cleared(document, update=rule, tolerance=1e-3)  # averaging closes in as 1/k
    assert day.lmp["a"].tolist() == pytest.approx(cleared(document).lmp["a"].tolist(), rel=1e-3)


@pytest.mark.slow
def test_stability_sweeps_charges_and_saving_work_on_a_day():
    assert ms.stability(ms.load("rebound")).kind == "demand_step"
    write("e.toml", 'scenario = "solar-day"\n[vary]\ngrid.window = [12, 24]')
    table, found = ms.sweep("e.toml", "out", jobs=1), ms.welfare(ms.load("solar-day"))
    assert table["checked"].all()
    assert (
        table["social_cost"][0]
        > table["social_cost"][1]
        == pytest.approx(found.equilibrium.social_cost)
    )
    ran = cli("run", "solar-day", "--corrective-charges", "--json", "--out", "run")
    assert ran.json["social_cost"] == pytest.approx(found.optimum.social_cost, rel=1e-6)
    assert (
        ms.load_run("run").to_dict() == ran.json == cli("run", "run/scenario.toml", "--json").json
    )
    assert cli("report", "run", "--gif", "rounds.gif").status == 0


def test_a_wrong_day_fails_the_certificate():
    from dataclasses import replace

    from market_sim.checks.certificate import certify

    (window,) = cleared(example("solar-day")).windows
    market, outcome = window.market, window.outcome
    for name in ("stored", "charge", "storage_dual", "ramp_dual"):
        wrong = outcome.dispatch.changed(**{name: 1.01 * outcome.dispatch[name]})
        assert not certify(market, replace(outcome, dispatch=wrong), 1e-6).passed
    for name, system in market.loads.items():
        backwards = -outcome.dispatch.lmp[market.layout.buses_of(name)]
        other = system.respond(ms.PriceSignal.flat(backwards))
        verdict = certify(
            market, replace(outcome, responses={**outcome.responses, name: other}), 1e-6
        )
        assert any(
            r.relative > 1e-6 and r.name.startswith(name) and "gain" in r.name
            for r in verdict.residuals
        )


def test_a_long_run_resumes_and_does_not_depend_on_its_workers(monkeypatch):
    cars = {"kind": "parked", "fleets": [CARS | {"arrive": 18, "leave": 7}]}
    path = write(
        "m.toml", one_bus([100 + (7 * hour) % 50 for hour in range(240)], loads={"cars": cars})
    )
    whole, cleared_windows, clear = ms.clear_day(ms.load(path), jobs=2), [], day_study.clear

    def interrupted(window, **settings):
        cleared_windows.append(window.span)
        if len(cleared_windows) == 4:
            raise KeyboardInterrupt
        return clear(window, **settings)

    monkeypatch.setattr(day_study, "clear", interrupted)
    assert cli("run", path, "--out", "run", "--jobs", 1).status == 130
    assert "other settings" in cli("run", path, "--out", "run", "--tolerance", 1e-5).err
    assert cli("run", path, "--out", "run", "--jobs", 1).status == 0
    assert len(cleared_windows) == 11 and not Path("run/unfinished.sqlite").exists()
    saved = ms.load_run("run")
    assert saved.lmp.equals(whole.lmp)
    assert saved.results[-1].to_dict() == whole.results[-1].to_dict()


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
@pytest.mark.parametrize("seed", range(16))
def test_random_days_agree_with_the_central_program(seed):
    market = ms.load(random_day(seed))
    day, central = ms.clear_day(market), ms.solve_central(market)
    assert (day.status, day.passed) == (central.status, central.converged)


def reference_days():
    paths = sorted(SHARED.glob("reference/days/*.toml")) if SHARED else [Path()]
    return [
        pytest.param(
            path, id=path.stem, marks=[pytest.mark.slow] * path.stem.startswith(("rts", "sci"))
        )
        for path in paths
    ]


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
@pytest.mark.parametrize("path", reference_days())
def test_reference_days(shared, path):
    wanted, market = json.loads(path.with_suffix(".json").read_text()), ms.load(path)
    found = ms.welfare(market)
    assert found.passed
    for side in wanted.keys() & {"equilibrium", "optimum"}:
        day = getattr(found, side)
        lmp = np.array([wanted[side]["lmp"][bus] for bus in market.buses], dtype=float).T
        assert np.nanmax(np.abs(day.lmp.to_numpy() - lmp)) <= 1e-4 * np.nanmax(np.abs(lmp))
        assert day.social_cost == pytest.approx(wanted[side]["social_cost"], rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*only part of the stay")
def test_rts_gmlc_is_saved_with_its_data(shared, monkeypatch):
    ran = cli("run", "rts-gmlc", "--set", "grid.duration=13", "--out", "run", "--json")
    monkeypatch.setenv("MARKET_SIM_DATA", "nowhere")
    assert (ran.status, ms.load_run("run").to_dict()) == (0, ran.json)

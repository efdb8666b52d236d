"""Learners against the logit equilibrium, and the environment against Cournot's."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cli, example, write
from markets import CARS, one_bus
from scipy.optimize import bisect

import market_sim as ms


def two_roads(listed=True):
    """x vehicles in town pay 0.004x + 0.05 * (10 + 0.02x); the others 2 + 0.05 * (80 - 0.02x)."""
    document = example("two-routes")
    units = [{"bus": bus, "linear": cost, "quadratic": 0.2} for bus, cost in (("1", 10), ("2", 60))]
    document["grid"] = {"buses": [{"id": "1"}, {"id": "2"}], "generators": units}
    if not listed:
        del document["loads"]["ev"]["routes"]
    return ms.load(document)


def town_mw(market, **settings):
    return ms.learn(market, **settings).mean_load_mw["ev"]["1"]


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("dispersion", [0.3, 1, 4])
def test_learners_reach_the_logit_equilibrium(dispersion, listed):
    def surplus(x):
        return 1000 / (1 + np.exp((0.006 * x - 5.5) / dispersion)) - x

    found = town_mw(two_roads(listed), days=400, dispersion=dispersion, memory=0.9)
    assert found == pytest.approx(0.05 * bisect(surplus, 0, 1000), rel=0.01)


def test_a_long_memory_nears_the_equilibrium_and_none_oscillates():
    market = two_roads()
    gaps = [
        ms.learn(market, days=600, dispersion=own, memory=0.98).distance["load"]
        for own in (1, 0.2, 0.02)
    ]
    assert gaps == sorted(gaps, reverse=True) and gaps[-1] < 0.01
    load = ms.learn(market, days=20, dispersion=0.02, memory=0).history["load.ev.1"]
    assert np.abs(np.diff(load)).min() > 45


def test_the_same_seed_gives_the_same_days_of_whole_vehicles():
    one, again, other = (ms.learn(two_roads(), days=20, seed=seed).history for seed in (1, 1, 2))
    assert one.equals(again) and not one.equals(other)
    vehicles = one[["load.ev.1", "load.ev.2"]].to_numpy() / 0.05
    assert vehicles == pytest.approx(vehicles.round()) and vehicles.sum(axis=1) == pytest.approx(
        1000
    )


def test_companies_follow_the_damped_cobweb():
    market = ms.load("cobweb")
    found = ms.learn(market, days=120, memory=0.6)
    assert found.distance == pytest.approx({"price": 0, "load": 0}, abs=1e-5)
    assert max(ms.learn(market, days=40, memory=0).price_spread.values()) > 1


def test_a_day_with_drivers_and_parked_cars():
    document = example("two-routes")
    document["grid"]["hours"] = [{"1": 100}, {"1": 20}, {"1": 60}]
    document["loads"]["ev"]["profile"] = [1, 0, 0.5]
    fleet = {
        "bus": "1",
        "vehicles": 1000,
        "energy_kwh": 9,
        "charger_kw": 9,
        "arrive": 0,
        "leave": 3,
    }
    document["loads"]["cars"] = {"kind": "parked", "fleets": [fleet]}
    found = ms.learn(ms.load(document), days=20).mean_load_mw
    assert (sum(found["ev"].values()), found["cars"]["1"]) == pytest.approx((25, 3))


def test_the_operator_sheds_what_it_must():
    ran = cli("learn", "--set", "grid.limit_scale=0.05", "--days", 4, "--json")
    assert (ran.status, ran.json["equilibrium"]["status"]) == (0, "infeasible")
    assert ran.json["distance"]["price"] is None and ran.json["history"][0]["shed_mwh"] > 0


@pytest.mark.parametrize("scenario", ["eleven-zones", "rebound"])
def test_the_command(scenario):
    ran = cli(
        "learn", scenario, "--days", 6, "--memory", 0.5, "--seed", 3, "--json", "--out", "run"
    )
    found = ms.learn(ms.load(scenario), days=6, memory=0.5, seed=3)
    assert (ran.json["status"], len(ran.json["history"])) == ("simulated", 6)
    assert ran.json["mean_load_mw"] == found.mean_load_mw
    assert {"history.csv", "report.html", "days.png"} <= {
        own.name for own in Path("run").rglob("*")
    }
    assert cli("learn", scenario, "--memory", 1).status == 2


def test_demand_without_limit_is_said():
    ran = cli("learn", ROOT / "agents/cournot.toml")
    assert ran.status == 3 and "unlimited power" in ran.err


def test_a_sweep_of_learners():
    experiment = {
        "scenario": "two-routes",
        "outcomes": ["learning"],
        "set": {"days": 10},
        "vary": {"memory": [0, 0.9]},
    }
    table = ms.sweep(write("e.toml", experiment), "out", jobs=1)
    direct = ms.learn(ms.load("two-routes"), days=10, memory=0.9, seed=int(table["seed"].iloc[1]))
    assert table["price_spread"].iloc[1] == pytest.approx(max(direct.price_spread.values()))
    del experiment["outcomes"]
    assert "setting of learning" in cli("sweep", write("e.toml", experiment), "--out", "more").err


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("scenario", "players"),
    [("eleven-zones", None), ("eleven-zones", ["ev"]), ("solar-day", None), ("rebound", "cars")],
)
def test_pettingzoo_accepts_the_environment(scenario, players):
    checks = pytest.importorskip("pettingzoo.test")

    def make():
        return ms.parallel_env(ms.load(scenario), players, days=6, dispersion=1)

    checks.parallel_api_test(make(), num_cycles=10)
    checks.parallel_seed_test(make)


def test_a_player_gets_its_payoff_and_the_others_answer_it():
    pytest.importorskip("pettingzoo")
    market = ms.load("two-companies")
    found = ms.clear(market)
    env = ms.parallel_env(market, ["compute.one"], days=100)
    env.reset()
    action = (
        found.tables["compute.jobs"].loc["one", "load_mw"].to_numpy() / env.scale["compute.one"]
    )
    while env.agents:
        seen, rewards, *_ = env.step({"compute.one": action})
    books = found.tables["compute.companies"].loc["one"]
    assert seen["compute.one"] == pytest.approx(found.lmp.to_numpy(), rel=1e-5)
    assert rewards["compute.one"] == pytest.approx(books["utility"] - books["bill"], rel=1e-5)


def test_a_fleet_gets_its_energy_whatever_it_wishes():
    pytest.importorskip("pettingzoo")
    market = ms.load("rebound")
    env, needed = (
        ms.parallel_env(market),
        ms.clear_day(market).windows[0].loads["cars"].load_mw.sum(),
    )
    env.reset()
    for share in (0, 1):
        infos = env.step({agent: np.full(24, share) for agent in env.agents})[4]
        assert infos[env.agents[0]]["system_load_mw"].sum() == pytest.approx(needed)
    with pytest.raises(ms.InputError, match="24 finite numbers"):
        env.step({})


def test_the_example_learns_the_cournot_load():
    pytest.importorskip("pettingzoo")
    train = runpy.run_path(str(ROOT / "agents/cournot.py"))["train"]
    assert train(ms.load(ROOT / "agents/cournot.toml"), seed=1) == pytest.approx(600, rel=0.05)


def test_learners_pay_a_dear_unit_before_they_shed():
    units = [{"bus": "a", "max": 100, "linear": 50}, {"bus": "a", "max": 15, "linear": 1e5}]
    fleet = CARS | {"energy_kwh": 1, "arrive": 0, "leave": 2}
    loads = {"cars": {"kind": "parked", "fleets": [fleet]}}
    found = ms.learn(ms.load(one_bus([110, 50], units, loads)), days=10)
    assert (found.social_cost, found.excess_cost) == pytest.approx((1_008_000, 0), abs=1e-3)
    # Where load must be shed, the dear unit still runs first.
    short = ms.learn(ms.load(one_bus([120, 50], units, loads)), days=10).to_dict()
    assert (short["history"][-1]["shed_mwh"], short["value_of_lost_load"]) == pytest.approx(
        (5, 2e5)
    )


def test_learners_do_not_shed_where_only_a_ramp_makes_power_dear():
    # The last MW of the second hour takes a MW of the dear unit in the first too: 90 + (90 - 10).
    units = [{"bus": "a", "max": 100, "linear": 10}, {"bus": "a", "linear": 90, "ramp": 10}]
    found = ms.learn(ms.load(one_bus([50, 130], units)), days=4, value_of_lost_load=100)
    assert not found.history["shed_mwh"].any() and found.excess_cost == pytest.approx(0, abs=1e-6)

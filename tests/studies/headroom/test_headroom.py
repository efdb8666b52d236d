"""Headroom against closed forms, and against where a run turns infeasible."""

import json
import math

import pytest
from helpers import ROOT, cli, write
from markets import one_bus
from study_markets import TWO_SITES, drawn, run, two_buses, with_more

import market_sim as ms


@pytest.mark.slow
def test_nyiso_below_its_seasonal_peaks(shared):
    path = shared / "reference/questions/seasonal-peak.toml"
    market, expected = ms.load(path), json.loads(path.with_suffix(".json").read_text())
    for share, mw in expected["headroom_mw"].items():
        found = ms.headroom(market, curtail=float(share)).headroom_mw["NYISO"]
        assert found == pytest.approx({"fixed": mw, "flexible": mw}, abs=0.01)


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

"""A part in one file gets a dispatch, prices, checks, books, a cause and a table."""

from pathlib import Path

import pytest
from corridors import Corridors
from helpers import cli, write

import market_sim as ms
from market_sim.grid.parts import PARTS


@pytest.fixture(autouse=True)
def with_corridors():
    PARTS.append(Corridors)
    yield
    PARTS.remove(Corridors)


def town(local_mw=500, pockets=0, **keys):
    """Two lines bring power at $10 to a town whose own costs $40. Together they may carry 60 MW."""
    spurs = [f"spur {number}" for number in range(pockets)]
    lines = [("north", "plant", "town", 0.1), ("south", "plant", "town", 0.2)]
    lines += [(spur, "town", spur, 0.1) for spur in spurs]
    grid = {
        "buses": [{"id": "plant"}, {"id": "town", "load": 100}, *({"id": spur} for spur in spurs)],
        "generators": [
            {"bus": "plant", "linear": 10},
            {"bus": "town", "linear": 40, "max": local_mw},
        ],
        "lines": [dict(zip(("id", "from", "to", "reactance"), line)) for line in lines],
        "corridors": [{"id": "valley", "first": "north", "second": "south", "limit": 60}],
    }
    sites, companies = [{"bus": "plant"}, {"bus": "town"}], [{"workload": 5, "value": [50, 100]}]
    jobs = {"kind": "datacenter", "energy_kwh": 1000, "sites": sites, "companies": companies}
    return {"grid": grid | keys, "loads": {"jobs": jobs}}


@pytest.mark.parametrize("pockets", [0, 80])  # with many buses, its limit is added once broken
def test_dispatch_prices_checks_table_and_books(pockets):
    result = ms.clear(ms.load(town(pockets=pockets)))
    assert result.check.passed and result.check.central.passed
    assert result.lmp[["plant", "town"]].tolist() == pytest.approx([10, 40])
    assert result.lines["flow_mw"][:2].tolist() == pytest.approx([40, 20])
    assert not result.lines["shadow_price"].any()
    assert result.tables["corridors"].loc["valley"].tolist() == pytest.approx([60, 30])
    books = ms.settle(result)
    assert (books.congestion_rent["valley"], books.imbalance) == pytest.approx((1800, 0), abs=1e-3)


def test_its_certificate_fails_if_the_program_is_wrong(monkeypatch):
    def wider(self, grid, program, right=Corridors.formulate):
        right(Corridors(self.names, self.first, self.second, 1.1 * self.limit, 2), grid, program)

    monkeypatch.setattr(Corridors, "formulate", wider)
    check = ms.clear(ms.load(town())).check
    assert not check.passed and check.certificate.worst.name == "corridors' limits"


def test_it_is_named_as_the_cause():
    ran = cli("dispatch", write("m.toml", town(local_mw=25)))
    assert ran.status == 4
    assert "15.0 MW cannot be served at bus town, behind the corridor valley" in ran.words
    room = ms.headroom(ms.load(town(local_mw=50)), "town").rooms["town"]["fixed"]
    assert (room.mw, room.binds) == (pytest.approx(5, abs=1e-4), ("the corridor valley",))


def test_over_a_day_and_saved():
    battery = {"bus": "town", "power": 5, "energy": 5}
    document = town(hours=[{"town": 20}, {"town": 100}], storage=[battery])
    ran = cli("run", write("m.toml", document), "--json", "--settlement", "--out", "run")
    assert ran.status == 0 and ran.json["settlement"]["imbalance"] == pytest.approx(0, abs=1e-3)
    prices = [hour["corridors"]["valley"]["shadow_price"] for hour in ran.json["hours"]]
    assert prices == pytest.approx([0, 30], abs=1e-5)
    assert ms.load_run("run").to_dict()["hours"] == ran.json["hours"]
    assert Path("run/corridors.csv").exists()
    short = cli("run", write("m.toml", town(0, hours=[{"town": 80}] * 2, storage=[battery])))
    assert short.status == 4 and "the corridor valley" in short.words


def test_its_keys_are_checked_like_any_others():
    document = town()
    document["grid"]["corridors"][0]["second"] = "soth"
    with pytest.raises(ms.InputError, match=r'corridors\[0\].second.*did you mean "south"'):
        ms.load(document)

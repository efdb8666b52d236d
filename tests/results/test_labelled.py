"""Results as a notebook uses them, and a kind of load from outside the package."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, cli, example, write

import market_sim as ms

KETTLES = """
import pandas as pd

class Kettles:
    def __init__(self, bus, mw):
        self.buses, self.mw = [bus], mw

    def respond(self, signal):
        return [self.mw]

    def tables(self, response, price):
        return {"homes": pd.DataFrame({"tea": ["<b>green"], "bill": price * self.mw})}

KINDS = {"kettles": Kettles}
"""


def test_roads_and_stations_against_their_formulas():
    document = example("cobweb")
    document["loads"] = {
        "ev": {
            "kind": "ev",
            "energy_kwh": 20,
            "value_of_time": 12,
            "links": [{"from": "a", "to": "b", "minutes": 10, "capacity": 50, "toll": 3}],
            "trips": [{"origin": "a", "destination": "b", "vehicles": 100}],
            "stations": [{"node": "b", "bus": "North", "minutes": 5}],
        }
    }
    result = ms.clear(ms.load(document))
    road, station = result.tables["ev.roads"].loc["a-b"], result.tables["ev.stations"].loc["b"]
    assert list(road[["flow_vehicles", "time_minutes", "toll"]]) == pytest.approx([100, 34, 3])
    wanted = [100, 2, 5, result.lmp["North"]]
    assert list(station[["vehicles", "load_mw", "wait_minutes", "price"]]) == pytest.approx(wanted)
    assert result.tables["ev.roads"].attrs["units"]["time_minutes"] == "minutes"


def test_companies_and_generators_agree_with_the_books():
    result = ms.clear(ms.load("eleven-zones", {"grid.period_hours": 2}))
    tables, books, load = result.tables, ms.settle(result), result.loads["compute"]
    assert tables["compute.companies"]["utility"].sum() == pytest.approx(-load.disutility)
    assert tables["compute.companies"]["bill"].to_dict() == pytest.approx(
        books.companies["compute"]
    )
    assert list(tables["compute.jobs"]["jobs"]) == list(load.details["allocation"].flat)
    assert result.generators["cost"].sum() == pytest.approx(result.generation_cost)
    ms.save_run(result, "run")
    assert list(pd.read_csv("run/compute-jobs.csv")) == ["company", "site", "jobs", "load_mw"]


def test_a_kind_from_outside_gets_tables_a_saved_run_and_a_report():
    document = example("cobweb")
    document["loads"]["tea"] = {"kind": "kettles", "bus": "North", "mw": 2}
    ran = cli("run", write("m.toml", document), "--plugin", write("k.py", KETTLES), "--out", "run")
    assert "social cost is unknown: no disutility is stated by tea" in ran.words
    saved = ms.load_run("run")
    assert saved.tables["tea.homes"]["bill"][0] == pytest.approx(2 * saved.lmp["North"])
    assert pd.read_csv("run/tea-homes.csv")["tea"][0] == "<b>green"
    assert cli("report", "run").status == 0
    assert "&lt;b&gt;green" in Path("run/report.html").read_text("utf-8")


def test_welfare_is_saved_with_a_report():
    found = cli("welfare", "two-routes", "--out", "run", "--json").json
    assert ms.load_run("run").to_dict() == found
    assert "it wastes $250.00" in Path("run/report.html").read_text("utf-8")
    assert len(pd.read_csv("run/optimum-ev-roads.csv")) == 4


def test_short_reprs_and_safe_html():
    market = ms.load("two-routes", {"name": "<i>"})
    day = ms.load("cobweb", {"name": "<i>", "grid.hours": [{"North": 90, "South": 300}]})
    for each in (market, ms.clear(market), ms.welfare(market), ms.clear_day(day)):
        assert len(repr(each)) < 100
        assert "&lt;i&gt;" in each._repr_html_()


def test_a_column_of_money_has_one_format():
    costs = cli("run").out.split("Costs")[1].split("(a negative")[0]
    assert "." not in costs


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("main(['dispatch', 'bare.toml'])", "mesa numba pandas matplotlib"),
        ("main(['assign', 'n.tntp', 't.tntp'])", "mesa pandas pydantic piqp highspy"),
        ("main(['sweep', 'e.toml', '--jobs', '1'])", "mesa"),
    ],
    ids=["dispatch", "assign", "sweep"],
)
def test_commands_import_only_what_they_need(code, absent):
    write("bare.toml", example("cobweb") | {"loads": {}})
    write("n.tntp", "1 2 100 1 5 0 1 0 0 1;")
    write("t.tntp", "Origin 1\n2 : 1;")
    write("e.toml", 'scenario = "bare.toml"')
    check = f"assert {code} == 0; assert not {set(absent.split())} & set(sys.modules)"
    script = (
        f"import sys; sys.path.insert(0, {str(ROOT)!r}); from market_sim.cli import main; {check}"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

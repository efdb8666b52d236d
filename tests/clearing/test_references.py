"""The answers of an independent solver."""

import json
import statistics

import pytest
from helpers import SHARED, cli, reference_rows

import market_sim as ms

SCENARIOS = [None]
if SHARED:
    SCENARIOS = sorted(
        [*SHARED.glob("reference/paper/*.toml"), *SHARED.glob("reference/markets/*.toml")]
    )
every_scenario = pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path and path.stem)
pytestmark = pytest.mark.usefixtures("shared")


def assert_matches(found, path, side):
    wanted = json.loads(path.with_suffix(".json").read_text())[side]
    assert found["status"] == "converged"
    assert found["check"]["passed"]
    dearest = max(map(abs, wanted["lmp"].values()))
    assert found["lmp"] == pytest.approx(wanted["lmp"], abs=1e-5 * dearest)
    for cost in ("generation_cost", "social_cost"):
        assert found[cost] == pytest.approx(wanted[cost], rel=1e-5)
    for name, load in wanted["loads"].items():
        assert found["loads"][name]["disutility"] == pytest.approx(load["disutility"], rel=1e-5)


@every_scenario
def test_equilibrium_optimum_and_books(path):
    found = ms.welfare(ms.load(path))
    assert found.equilibrium.check.central.passed
    assert found.passed
    for side in ("equilibrium", "optimum"):
        result = getattr(found, side)
        assert_matches(result.to_dict(), path, side)
        books = ms.settle(result)
        rent = books.congestion_rent.sum()
        assert books.payments == pytest.approx(books.revenues + rent, rel=1e-6)
    stakes = abs(found.equilibrium.generation_cost)
    assert found.efficient == (found.loss < 1e-6 * stakes)


@every_scenario
def test_corrective_charges_lead_the_loop_to_the_optimum(path):
    result = ms.clear(ms.with_corrective_charges(ms.load(path)))
    best = json.loads(path.with_suffix(".json").read_text())["optimum"]["social_cost"]
    assert result.converged and result.check.passed
    assert result.social_cost == pytest.approx(best, rel=1e-6)


def test_rounds():
    rounds = [ms.clear(ms.load(path), check="certificate").rounds for path in SCENARIOS]
    assert max(rounds) <= 60
    assert statistics.median(rounds) <= 15


@pytest.mark.parametrize(
    ("name", "efficient"),
    {
        "lemma3a": False,
        "lemma3b": False,
        "lemma3c": True,
        "lemma5i": True,
        "lemma5iii": False,
    }.items(),
)
def test_efficiency_of_the_papers_examples(shared, name, efficient):
    ran = cli("welfare", shared / f"reference/paper/{name}.toml", "--json")
    assert (ran.status, ran.json["efficient"]) == (0, efficient)


def test_damping_fails_on_lemma3c(shared):
    ran = cli("run", shared / "reference/paper/lemma3c.toml", "--update", "damped")
    assert ran.status == 3
    assert "price step" in ran.words


def test_nyiso_is_built_from_its_sources(shared):
    assert_matches(
        cli("run", "nyiso", "--json").json, shared / "reference/paper/nyiso.toml", "equilibrium"
    )


def test_nyiso_with_two_sites_says_why_it_is_infeasible():
    ran = cli("run", "nyiso", "--set", 'loads.compute.open_sites=["J", "H"]')
    assert ran.status == 4
    assert "MW cannot be served at bus" in ran.words
    assert "behind the full line" in ran.words


@pytest.mark.parametrize("row", reference_rows("paper/nyiso-figures.csv"))
def test_nyiso_figures(row):
    overrides = {
        "loads.ev.energy_kwh": float(row["energy_ev_kwh"]),
        "loads.compute.energy_kwh": float(row["energy_dc_kwh"]),
        "loads.compute.open_sites": int(row["sites"]),
        "grid.limit_scale": float("inf") if row["grid"] == "uncongested" else 1,
    }
    market = ms.load("nyiso-physical" if row["grid"] == "physical" else "nyiso", overrides)
    optimum = row["outcome"] == "optimum"
    result = ms.solve_central(market, "welfare") if optimum else ms.clear(market)
    if row["generation_cost"] == "infeasible":
        assert result.status == "infeasible"
        return
    assert result.converged and result.check.passed
    found = [
        result.generation_cost,
        result.loads["ev"].disutility,
        -result.loads["compute"].disutility,
    ]
    wanted = [float(row[key]) for key in ("generation_cost", "travel_cost", "computing_utility")]
    assert found == pytest.approx(wanted, rel=1e-5)


def test_nyiso_day_reads_zones_by_name():
    market = ms.load("nyiso-day")
    first = ms.dispatch(market.at_hour(0)).buses["stationary_mw"]
    assert (first["A"], first["F"], first["J"], first.sum()) == (1898, 1622, 7985, 21931)
    day = ms.clear_day(market)
    assert (len(day.results), day.status, day.passed) == (24, "converged", True)

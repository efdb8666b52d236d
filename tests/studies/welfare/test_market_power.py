"""Companies that heed their effect on prices, against Cournot's closed forms."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, example, write
from markets import UNIT, one_bus

import market_sim as ms


def cournot(count, impact, units=(UNIT,), hours=None, **company):
    """A MWh is worth $100, so price takers draw 800 MW less the stationary load."""
    companies = [{"value": [1], "price_impact": impact, **company}] * count
    jobs = {"kind": "datacenter", "energy_kwh": 10, "sites": [{"bus": "a"}], "companies": companies}
    document = one_bus(hours or [], units, {"jobs": jobs})
    if not hours:
        del document["grid"]["hours"]
    return document


def drawn(result):
    assert result.converged and result.check.passed
    return result.loads["jobs"].load_mw.sum()


@pytest.mark.parametrize("impact", [0.1, [0.1], "auto"])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_like_companies_draw_their_cournot_share(count, impact):
    market = ms.load(cournot(count, impact))
    result = ms.clear(market)
    assert result.check.central.passed
    for found in (result, ms.solve_central(market)):
        assert drawn(found) == pytest.approx(800 * count / (count + 1), rel=1e-6)


@pytest.mark.parametrize("impact", [0.1, "auto"])
def test_in_a_day_and_saved(impact):
    # A monopolist evens out 20 + 0.1 * load + 0.2 * its own: 100 MW more in the second hour.
    document = cournot(1, impact, hours=[300, 100], workload=10_000, delay=1)
    day = ms.clear_day(ms.load(document))
    assert day.passed
    assert day.lmp["a"].tolist() == pytest.approx([55, 45], rel=1e-6)
    ms.save_run(day, "run")
    assert ms.load_run("run").lmp["a"].tolist() == pytest.approx([55, 45], rel=1e-6)
    found = ms.welfare(ms.load(document))
    assert found.passed
    assert found.loss_by_cause == pytest.approx({"market_power": 250, "congestion": 0}, abs=1e-2)


@pytest.mark.parametrize("impact", [0.1, "auto"])
def test_welfare_splits_the_loss_and_charges_cure_both(impact):
    document = cournot(2, impact)
    document["loads"]["jobs"]["sites"][0]["queueing"] = 1e-6
    takers = cournot(2, 0)
    takers["loads"]["jobs"]["sites"] = document["loads"]["jobs"]["sites"]
    ran = cli("welfare", write("m.toml", document), "--json", "--out", "run")
    causes = ran.json["loss_by_cause"]
    assert ran.status == 0 and causes["congestion"] > 1 and causes["market_power"] > 1
    assert causes["congestion"] == pytest.approx(ms.welfare(ms.load(takers)).loss, rel=1e-4)
    assert sum(causes.values()) == pytest.approx(ran.json["welfare_loss"])
    assert ms.load_run("run").loss_by_cause == pytest.approx(causes)
    assert "from market power" in Path("run/report.html").read_text("utf-8")
    cured = ms.clear(ms.with_corrective_charges(ms.load(document)))
    assert cured.social_cost == pytest.approx(ran.json["optimum"]["social_cost"], rel=1e-6)


def test_auto_takes_the_slope_at_its_own_equilibrium():
    # Above $90 a second unit halves the slope. Price takers get there; a monopolist does not.
    units = [UNIT, {"bus": "a", "linear": 90, "quadratic": 0.05}]
    assert drawn(ms.clear(ms.load(cournot(1, "auto", units)))) == pytest.approx(400, rel=1e-6)


def test_auto_at_a_kink_in_the_supply_curve():
    # The slope doubles at 600 MW and $50, where marginal cost leaps from 80 to 110.
    units = [UNIT, {**UNIT, "max": 300}]
    assert drawn(ms.clear(ms.load(cournot(1, "auto", units)))) == pytest.approx(600, rel=1e-4)


def test_auto_is_refused_on_a_price_step():
    units = [{"bus": "a", "linear": 20, "max": 100}, {"bus": "a", "linear": 500}]
    ran = cli("run", write("m.toml", cournot(2, "auto", units)))
    assert ran.status == 2 and "price step" in ran.err and "bus a" in ran.err


def test_auto_on_a_network_is_the_slope_that_a_dispatch_shows():
    document = example("eleven-zones")
    for company in document["loads"]["compute"]["companies"]:
        company["price_impact"] = "auto"
    result = ms.clear(ms.load(document))
    assert result.check.passed and result.check.central.passed
    slopes = result.loads["compute"].details["grid_slope"]
    load = result.buses[["stationary_mw", "flexible_mw"]].sum(axis=1)
    for bus, slope in zip(result.market.loads["compute"].buses, slopes):
        rows = [{"id": own, "load": mw + 0.1 * (own == bus)} for own, mw in load.items()]
        nudged = ms.dispatch(ms.load({"grid": {**document["grid"], "buses": rows}}))
        assert (nudged.lmp[bus] - result.lmp[bus]) / 0.1 == pytest.approx(slope, rel=1e-3)
    assert np.all(slopes > 0)


@pytest.mark.parametrize(
    ("impact", "words"), [(-1, "negative"), ("automatic", "automatic"), ([1, 2], "one for each")]
)
def test_bad_impacts(impact, words):
    with pytest.raises(ms.InputError, match=f"price_impact.*{words}"):
        ms.load(cournot(1, impact))


def test_impacts_from_a_table():
    rows = "value,price_impact\n5 5,auto\n5 5,0.1 0.2\n5 5,0.3\n5 5,\n"
    keys = {"companies": str(write("c.csv", rows).name), "interaction": None}
    changes = {f"loads.compute.{key}": own for key, own in keys.items()}
    system = ms.load(write("m.toml", example("two-companies")), changes).loads["compute"]
    assert system.impact[0].tolist() == [[0, 0], [0.1, 0.2], [0.3, 0.3], [0, 0]]
    assert system.automatic.tolist() == [True, False, False, False]


@pytest.mark.parametrize("impact", [0.1, "auto"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_site_split_in_two_changes_nothing(count, impact):
    document = cournot(count, impact, value=[1, 1])
    document["loads"]["jobs"]["sites"] = [{"id": "s1", "bus": "a"}, {"id": "s2", "bus": "a"}]
    for solve in (ms.clear, ms.solve_central):
        assert drawn(solve(ms.load(document))) == pytest.approx(800 * count / (count + 1), rel=1e-6)


@pytest.mark.parametrize(("limit", "load"), [(1000, [400, 0]), (50, [225, 75])])
def test_auto_heeds_the_price_at_its_other_sites(limit, load):
    # Unlimited, the two buses are one market whose slope is 0.1. With the line full, each has its
    # own slope of 0.2: 100 = 20 + 0.2 * (x - 50) + 0.2 * x at a, and
    # 60 = 20 + 0.2 * (y + 50) + 0.2 * y at b.
    document = cournot(1, "auto", [UNIT | {"bus": bus, "quadratic": 0.1} for bus in "ab"])
    document["grid"] |= {
        "buses": [{"id": "a"}, {"id": "b"}],
        "lines": [{"from": "a", "to": "b", "reactance": 0.1, "limit": limit}],
    }
    document["loads"]["jobs"]["sites"] = [{"bus": "a"}, {"bus": "b"}]
    document["loads"]["jobs"]["companies"][0]["value"] = [1, 0.6]
    result = ms.clear(ms.load(document))
    assert drawn(result) and result.loads["jobs"].load_mw == pytest.approx(load, abs=1e-3)


def test_auto_heeds_the_price_in_periods_that_storage_joins():
    # The battery makes the two hours one market, so a monopolist draws half of what takers would.
    document = cournot(1, "auto", hours=[300, 100])
    document["grid"]["storage"] = [{"bus": "a", "power": 5000, "energy": 5000}]
    found = ms.welfare(ms.load(document))
    assert found.passed
    assert found.equilibrium.loads["jobs"].load_mw.sum() == pytest.approx(600, rel=1e-6)
    ms.save_run(found.equilibrium, "run")
    assert ms.load_run("run").to_dict() == found.equilibrium.to_dict()
    cured = ms.clear_day(ms.with_corrective_charges(ms.load(document)))
    assert cured.social_cost == pytest.approx(found.optimum.social_cost, rel=1e-6)

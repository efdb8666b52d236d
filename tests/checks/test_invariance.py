"""The answer does not depend on how a market is written, and a wrong one fails at any scale."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import market_sim as ms
from market_sim.checks.certificate import certify
from market_sim.checks.comparison import compare_with_central
from market_sim.scenarios import builtin

MARKETS = ["cobweb", "two-routes", "price-step", "random-2", "random-4", "random-7", "random-12"]


def systems(scenario, kind):
    return [system for system in scenario["loads"].values() if system["kind"] == kind]


def multiply(rows, factor, *keys):
    for row in rows:
        for key in keys:
            if key in row:
                row[key] = (np.array(row[key]) * factor).tolist()


def constant_value(scenario):
    for system in systems(scenario, "datacenter"):
        for company in system["companies"]:
            if "workload" in company:
                company["value"] = [value + 1e6 for value in company["value"]]


def barred_site(scenario):
    for system in systems(scenario, "datacenter"):
        sites = len(system["sites"])
        system["sites"].append({"id": "barred", "bus": system["sites"][0]["bus"]})
        for company in system["companies"]:
            company["value"].append(-1e6)
        if "interaction" in system:
            gaps = sites * np.arange(1, len(system["companies"]) + 1)
            wider = np.insert(np.insert(system["interaction"], gaps, 0, 0), gaps, 0, 1)
            system["interaction"] = wider.tolist()


def dear_units(scenario):
    grid = scenario["grid"]
    grid["generators"] += [
        {"id": f"shed {bus['id']}", "bus": bus["id"], "linear": 1e5, "max": 1e9}
        for bus in grid["buses"]
    ]


def huge_limits(scenario):
    for line in scenario["grid"]["lines"]:
        line.setdefault("limit", 1e12)
    for unit in scenario["grid"]["generators"]:
        unit.setdefault("max", 1e12)
    for system in systems(scenario, "datacenter"):
        for site in system["sites"]:
            site.setdefault("capacity", 1e13)


def money(factor):
    def rewrite(scenario):
        multiply(scenario["grid"]["generators"], factor, "linear", "quadratic")
        for system in scenario["loads"].values():
            multiply([system], factor, "value_of_time", "interaction")
            for table in ("links", "stations", "sites", "companies"):
                rows = system.get(table, [])
                multiply(rows, factor, "base", "slope", "queueing", "value", "diminishing")
        return {"price": factor, "money": factor}

    return rewrite


def power(factor):
    def rewrite(scenario):
        grid = scenario["grid"]
        rows = [*grid["buses"], *grid["lines"], *grid["generators"], *scenario["loads"].values()]
        multiply(rows, factor, "load", "limit", "min", "max", "energy_kwh")
        multiply(grid["generators"], 1 / factor, "linear")
        multiply(grid["generators"], 1 / factor**2, "quadratic")
        return {"price": 1 / factor, "load": factor}

    return rewrite


def split_in_two(scenario):
    """Each half has half the energy and half the stakes, so together they act as the whole."""
    name, system = scenario["loads"].popitem()
    money(0.5)({"grid": {"generators": []}, "loads": {name: system}})
    system["energy_kwh"] /= 2
    scenario["loads"] |= {name: system, "twin": deepcopy(system)}


def island(scenario):
    buses = scenario["grid"]["buses"]
    buses.append(buses[0] | {"id": "far", "name": "far", "load": 1e5})
    scenario["grid"]["generators"].append({"id": "far", "bus": "far", "linear": 9e3})


REWRITES = {
    **{each.__name__: each for each in (constant_value, barred_site, dear_units, huge_limits)},
    **{each.__name__: each for each in (split_in_two, island)},
    **{f"money x {factor:g}": money(factor) for factor in (1e-4, 1e4)},
    **{f"power x {factor:g}": power(factor) for factor in (1e-4, 1e3)},
}
every_way = pytest.mark.parametrize("way", REWRITES)


def rewritten(name, way):
    scenario = deepcopy(builtin.source(name).document)
    units = {"price": 1, "load": 1, "money": 1} | (REWRITES[way](scenario) or {})
    return ms.load(scenario), units


@cache
def as_written(name):
    return ms.welfare(ms.load(name)), ms.stability(ms.load(name))


@every_way
@pytest.mark.parametrize("name", MARKETS)
def test_same_answers(name, way):
    (market, units), (before, stable) = rewritten(name, way), as_written(name)
    after = ms.welfare(market)
    assert after.passed and after.equilibrium.check.central.passed
    assert after.equilibrium.check.notes == before.equilibrium.check.notes == ()
    assert after.equilibrium.rounds <= 1.3 * before.equilibrium.rounds + 3
    for side in ("equilibrium", "optimum"):
        old, new = getattr(before, side).buses, getattr(after, side).buses
        unique = {"lmp": units["price"]}
        if not name.startswith("random"):  # there, drivers may be indifferent between buses
            unique["flexible_mw"] = units["load"]
        for column, unit in unique.items():
            wanted = pytest.approx(list(old[column]), abs=1e-5 * old[column].abs().max())
            assert list(new[column][old.index] / unit) == wanted
    assert after.efficient == before.efficient
    stakes = 1e-6 * before.equilibrium.generation_cost
    assert after.loss / units["money"] == pytest.approx(before.loss, abs=stakes)
    found = ms.stability(market)
    assert (found.kind, found.gain) == (stable.kind, pytest.approx(stable.gain, 1e-2, 1e-4))


def misplaced(system, response):
    """The response with 1% of the load moved from its busiest place to another bus."""
    details = {key: values.copy() for key, values in response.details.items()}
    if system.kind == "ev":
        amounts, bus, energy = (
            details["station_flow"],
            system.fleet.stations.bus,
            system.fleet.energy,
        )
    else:
        busiest = details["allocation"].max(axis=1).argmax()
        amounts, bus, energy = details["allocation"][busiest], system.site_bus, system.energy
    giver, load = amounts.argmax(), response.load_mw.copy()
    taker, moved = np.argmax(bus != bus[giver]), min(0.01 * load.sum() / energy, amounts.max())
    amounts[[giver, taker]] += [-moved, moved]
    load[bus[[giver, taker]]] += [-moved * energy, moved * energy]
    return replace(response, load_mw=load, details=details)


def assert_misplaced_load_fails(market):
    outcome = ms.clear(market, check="certificate").outcome
    assert certify(market, outcome, 1e-6).passed
    for name, system in market.loads.items():
        wrong = misplaced(system, outcome.responses[name])
        alone = replace(outcome, responses={**outcome.responses, name: wrong})
        # With a dispatch that serves the misplaced load, only the system's own gain can tell.
        grid = replace(market.grid, load=market.grid.load + alone.flexible_load(market))
        served = replace(alone, dispatch=ms.dispatch(replace(market, grid=grid)).outcome.dispatch)
        for candidate in (alone, served):
            certificate = certify(market, candidate, 1e-6)
            assert not certificate.passed
        assert not compare_with_central(market, served, certificate).notes


@every_way
@pytest.mark.parametrize("name", ["cobweb", "two-routes", "eleven-zones"])
def test_misplaced_load_fails_however_it_is_written(name, way):
    assert_misplaced_load_fails(rewritten(name, way)[0])


@pytest.mark.parametrize(
    "changes",
    [
        {"loads.ev.ev_share": 1e-5},
        {"loads.ev.energy_kwh": 1e-4},
        {"loads.compute.energy_kwh": 3e-4},
    ],
    ids=str,
)
def test_misplaced_load_of_a_tiny_system_fails(changes):
    assert_misplaced_load_fails(ms.load("eleven-zones", changes))

"""Small markets that the tests of several studies share."""

from dataclasses import replace

import numpy as np
from markets import random_day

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


def cars(mwh, arrive, leave, mw=100):
    fleet = {"bus": "a", "vehicles": 1000, "energy_kwh": mwh, "charger_kw": mw}
    return {"cars": {"kind": "parked", "fleets": [fleet | {"arrive": arrive, "leave": leave}]}}

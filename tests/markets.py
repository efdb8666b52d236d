"""Days that several tests build on."""

from random import Random

from market_sim.scenarios.builtin.synthetic import random_market

UNIT = {"bus": "a", "linear": 20, "quadratic": 0.05}
CARS = {"bus": "a", "vehicles": 10_000, "energy_kwh": 12, "charger_kw": 10}


def one_bus(load, units=(UNIT,), loads=None, **keys):
    hours = [{"a": own} for own in load]
    grid = {"buses": [{"id": "a"}], "generators": list(units), "hours": hours, **keys}
    return {"grid": grid, "loads": loads or {}}


def random_day(seed):
    draw, document = Random(seed), random_market(seed)
    grid, count = document["grid"], draw.choice([3, 8, 12])
    buses = [bus["id"] for bus in grid["buses"]]
    grid["period_hours"] = 24 / count
    grid["hours"] = [
        {bus["id"]: bus["load"] * draw.uniform(0.3, 0.9) for bus in grid["buses"]}
        for _ in range(count)
    ]
    for unit in grid["generators"][::2]:
        unit["ramp"] = draw.uniform(1, 10)
    grid["storage"] = [
        {"bus": draw.choice(buses), "power": 20, "energy": 90, "efficiency": draw.choice([0.8, 1])}
    ]
    for system in document["loads"].values():
        system["profile"] = [draw.choice([0, 0.5, 1, 1]) for _ in range(count)]
        for company in system.get("companies", ()):
            company |= {"delay": draw.choice([0, 4, 9]), "waiting": draw.choice([0, 0.01])}
    stay = {"arrive": draw.randrange(24), "bus": draw.choice(buses)}
    document["loads"]["cars"] = {
        "kind": "parked",
        "fleets": [CARS | stay | {"leave": (stay["arrive"] + 12) % 24}],
    }
    return document

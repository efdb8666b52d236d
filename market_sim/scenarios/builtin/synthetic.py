"""Synthetic scenarios that are computed rather than written out."""

from itertools import product
from random import Random
from typing import Any

import numpy as np

from market_sim.loads.datacenter.interaction import queueing_interaction

Document = dict[str, Any]

# A summer weekday's stationary load from midnight on, as a percentage of the scenario's own.
_DAY = (
    *(68, 64, 62, 61, 62, 66, 73, 81, 87, 91, 94, 96),
    *(98, 99, 101, 103, 104, 104, 102, 98, 94, 88, 80, 73),
)


def over_a_day(document: Document) -> Document:
    buses = document["grid"]["buses"]
    hours = [
        {"hour": f"{hour:02}:00", **{bus["id"]: bus["load"] * percent / 100 for bus in buses}}
        for hour, percent in enumerate(_DAY)
    ]
    return {
        **document,
        "name": f"{document['name']}-day",
        "grid": {**document["grid"], "hours": hours},
    }


def random_market(seed: int) -> Document:
    """2 to 25 buses with linear, quadratic or mixed costs, and one to four load systems.

    Lines are tight enough that most markets are congested and some are infeasible.
    """
    draw = Random(seed)
    grid = _grid(draw)
    buses = [bus["id"] for bus in grid["buses"]]
    names = draw.choice(
        [
            ["ev"],
            ["compute"],
            ["ev", "compute"],
            ["ev", "compute"],
            ["ev", "vans", "compute", "render"],
        ]
    )
    megawatts = sum(bus["load"] for bus in grid["buses"]) * draw.uniform(0.1, 0.5) / len(names)
    loads = {
        name: (_drivers if name in ("ev", "vans") else _companies)(draw, buses, megawatts)
        for name in names
    }
    description = "Synthetic: drawn at random."
    return {"name": f"random-{seed}", "description": description, "grid": grid, "loads": loads}


def _grid(draw: Random) -> Document:
    buses = [f"b{number + 1}" for number in range(draw.randint(2, 25))]
    curved = draw.choice([0.0, 0.5, 1.0])
    sites = [bus for bus in buses if draw.random() < 0.85] + draw.choices(buses, k=len(buses))
    ends = [(draw.choice(buses[:index]), bus) for index, bus in enumerate(buses) if index]
    ends += [tuple(draw.sample(buses, 2)) for _ in range(len(buses) // 2)]  # type: ignore[misc]
    return {
        "buses": [{"id": bus, "load": draw.uniform(20, 110)} for bus in buses],
        "generators": [
            {
                "bus": bus,
                "max": draw.uniform(50, 200),
                "linear": draw.uniform(5, 130),
                "quadratic": 10 ** draw.uniform(-2.5, -0.8) if draw.random() < curved else 0.0,
            }
            for bus in sites
        ],
        "lines": [
            {"from": a, "to": b, "reactance": draw.uniform(0.02, 0.3)}
            | ({"limit": draw.uniform(20, 120)} if draw.random() < 0.6 else {})
            for a, b in ends
        ],
    }


def _drivers(draw: Random, buses: list[str], megawatts: float) -> Document:
    rows, columns = draw.randint(2, 4), draw.randint(2, 4)
    nodes = list(range(rows * columns))
    streets = [(node, node + 1) for node in nodes if (node + 1) % columns]
    streets += [(node, node + columns) for node in nodes[:-columns]]
    energy = draw.choice([10, 20, 40, 60])
    pairs = draw.sample([(a, b) for a, b in product(nodes, nodes) if a != b], draw.randint(2, 12))
    vehicles = 1000 * megawatts / energy
    b, power = draw.choice([(0.15, 4), (0.15, 4), (1.0, 1), (0.5, 2)])
    return {
        "kind": "ev",
        "energy_kwh": energy,
        "value_of_time": draw.uniform(10, 25),
        "links": [
            {
                "from": tail,
                "to": head,
                "minutes": draw.uniform(3, 12),
                "capacity": vehicles * draw.uniform(0.08, 0.3),
                "b": b,
                "power": power,
            }
            for street in streets
            for tail, head in (street, street[::-1])
        ],
        "trips": [
            {
                "origin": a,
                "destination": z,
                "vehicles": vehicles * draw.uniform(0.5, 1.5) / len(pairs),
            }
            for a, z in pairs
        ],
        "stations": [
            {"node": node, "bus": draw.choice(buses)}
            for node in draw.sample(nodes, draw.randint(2, min(len(nodes), 8)))
        ],
    }


def _companies(draw: Random, buses: list[str], megawatts: float) -> Document:
    count, sites = draw.randint(1, 5), draw.randint(2, 5)
    jobs = 100 * megawatts / count
    stiffness = 10 ** draw.uniform(-1.3, 0.3) * sites / jobs
    queueing = np.array([stiffness * draw.uniform(0.1, 0.4) for _ in range(sites)])
    diminishing = np.array([stiffness * draw.uniform(0.3, 1.0) for _ in range(count)])
    free = draw.choice([0.0, 0.0, 0.5])
    companies = [
        {"id": f"c{number + 1}", "value": [draw.uniform(1.0, 1.5) for _ in range(sites)]}
        | ({} if draw.random() < free else {"workload": jobs * draw.uniform(0.5, 1.5)})
        for number in range(count)
    ]
    interaction = queueing_interaction(queueing, diminishing).toarray()
    if draw.random() < 0.3:  # earlier companies suffer more from later ones than these from them
        upper = np.triu(interaction, 1) * draw.uniform(0.2, 1.0)
        interaction += upper - upper.T
    return {
        "kind": "datacenter",
        "energy_kwh": 10,
        "sites": [{"id": f"s{number + 1}", "bus": draw.choice(buses)} for number in range(sites)],
        "companies": companies,
        "interaction": interaction.tolist(),
    }

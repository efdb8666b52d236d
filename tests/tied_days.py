"""Days of round numbers and linear costs, in which much ties, and a dispatch written for tests."""

from copy import deepcopy
from random import Random

import numpy as np
from scipy.optimize import linprog

_TIE_BREAK = 1e-4  # $/MWh, far below any difference between round offers


def tied_day(seed):
    draw = Random(seed)
    buses, periods = list("abcd")[: draw.randint(1, 4)], draw.choice([2, 3, 4, 6])
    lines = [(buses[at], draw.choice(buses[:at])) for at in range(1, len(buses))]
    lines += [(buses[0], buses[-1])] * (len(buses) > 2 and draw.random() < 0.6)
    units = [
        {
            "id": f"g{number}",
            "bus": draw.choice(buses),
            "max": draw.choice([20, 50, 100]),
            "linear": draw.choice([0, 10, 10, 20, 30, 50]),
            "emission": draw.choice([0, 0.4, 0.7, 1]),
            **({"ramp": draw.choice([2.5, 5])} if draw.random() < 0.2 else {}),
        }
        for number in range(draw.randint(2, 4))
    ]
    units += [{"id": bus, "bus": bus, "max": 80, "linear": 90, "emission": 0.9} for bus in buses]
    battery = {"bus": draw.choice(buses), "power": 10, "energy": 40}
    battery["efficiency"] = draw.choice([0.81, 1])
    grid = {
        "period_hours": 24 / periods,
        "buses": [{"id": bus} for bus in buses],
        "generators": units,
        "lines": [
            {"from": one, "to": other, "reactance": 0.1, "limit": draw.choice([20, 40, 200])}
            for one, other in lines
        ],
        "storage": [battery] * (draw.random() < 0.4),
        "hours": [{bus: draw.choice([0, 10, 20, 30, 50]) for bus in buses} for _ in range(periods)],
    }
    arrive, hours = draw.randrange(periods) * 24 / periods, 24 / periods
    fleet = {"id": "f", "bus": draw.choice(buses), "vehicles": 1000, "charger_kw": 20}
    fleet |= {"arrive": arrive, "leave": (arrive + draw.randint(2, periods) * hours) % 24}
    fleet["energy_kwh"] = draw.choice([10, 20, 30]) * hours
    sites = [{"id": bus, "bus": bus, "capacity": 20} for bus in draw.sample(buses, len(buses))[:2]]
    company = {"workload": 10, "value": [draw.choice([100, 100, 110]) for _ in sites]}
    company["delay"] = draw.choice([0, hours])
    loads = {
        "cars": {"kind": "parked", "fleets": [fleet]},
        "jobs": {"kind": "datacenter", "energy_kwh": 1000, "sites": sites, "companies": [company]},
    }
    return {"grid": grid, "loads": loads}


def split_in_two(document, what):
    """The same market, with its first site, fleet or generator written as two halves."""
    document = deepcopy(document)
    rows, amounts = {
        "site": (document["loads"]["jobs"]["sites"], ["capacity"]),
        "fleet": (document["loads"]["cars"]["fleets"], ["vehicles"]),
        "generator": (document["grid"]["generators"], ["max", "ramp"]),
    }[what]
    rows[0] |= {key: rows[0][key] / 2 for key in amounts if key in rows[0]}
    rows.append(rows[0] | {"id": "half"})
    if what == "site":
        for company in document["loads"]["jobs"]["companies"]:
            company["value"].append(company["value"][0])
    return document


def emitted(grid, load_mw, preference):
    """Tonnes of the cheapest dispatch of `load_mw`, by period and bus; None if there is none.

    Among equally cheap ones it takes that with the least `preference`, by period and unit.
    """
    buses, units, stores = [bus["id"] for bus in grid["buses"]], grid["generators"], grid["storage"]
    periods, hours = len(load_mw), grid["period_hours"]
    output, angle, charge, discharge, stored = np.split(
        np.arange(periods * (len(units) + len(buses) + 3 * len(stores))).reshape(periods, -1),
        np.cumsum([len(units), len(buses), len(stores), len(stores)]),
        axis=1,
    )
    one = np.eye(periods * (len(units) + len(buses) + 3 * len(stores)))
    supply, limits, levels = np.zeros((periods, len(buses), len(one))), [], []
    cost, bounds = np.zeros(len(one)), np.tile([-np.inf, np.inf], (len(one), 1))
    for number, unit in enumerate(units):
        own = output[:, number]
        supply[:, buses.index(unit["bus"])] += one[own]
        cost[own], bounds[own] = (
            unit["linear"] + _TIE_BREAK * preference[:, number],
            (0, unit["max"]),
        )
        if "ramp" in unit:
            limits += [(row, unit["ramp"] * hours) for row in np.diff(one[own], axis=0)]
    for line in grid["lines"]:
        start, end = buses.index(line["from"]), buses.index(line["to"])
        flow = (one[angle[:, start]] - one[angle[:, end]]) / line["reactance"]
        supply[:, start] -= flow
        supply[:, end] += flow
        limits += [(row, line["limit"]) for row in flow]
    for number, store in enumerate(stores):
        into, out_of, level = charge[:, number], discharge[:, number], stored[:, number]
        supply[:, buses.index(store["bus"])] += one[out_of] - one[into]
        bounds[np.r_[into, out_of]], bounds[level] = (0, store["power"]), (0, store["energy"])
        each_way = store["efficiency"] ** 0.5
        gained = hours * (each_way * one[into] - one[out_of] / each_way)
        levels += list(one[level] - one[np.roll(level, 1)] - gained)
    rows = np.array([row for row, _ in limits]).reshape(-1, len(one))
    found = linprog(
        cost,
        A_ub=np.vstack([rows, -rows]),
        b_ub=2 * [limit for _, limit in limits],
        A_eq=np.vstack([*supply, *levels]),
        b_eq=np.r_[load_mw.ravel(), np.zeros(len(levels))],
        bounds=bounds,
    )
    rates = [unit["emission"] for unit in units]
    return hours * float((found.x[output] @ rates).sum()) if found.success else None

"""Public grids as scenario tables, and the awkward parts that real ones have."""

from functools import cache
from random import Random
from typing import Any

import numpy as np

import market_sim as ms
from experiments.data import case_file

Document = dict[str, Any]

PGLIB = (
    *("5_pjm", "14_ieee", "24_ieee_rts", "30_ieee", "30_as", "39_epri", "57_ieee", "60_c"),
    *("73_ieee_rts", "89_pegase", "118_ieee", "162_ieee_dtc", "179_goc", "200_activ"),
    *("240_pserc", "300_ieee", "500_goc", "588_sdet"),
)


@cache
def pglib_tables(case: str) -> Document:
    """Without phase shifts, which a scenario's own tables cannot state."""
    grid = ms.load(case_file(f"pglib_opf_case{case}")).grid
    offers, lines, names = grid.generators.offers, grid.lines, np.array(grid.buses)

    def rows(**columns: Any) -> list[Document]:
        lists = (column.tolist() for column in columns.values())
        return [dict(zip(columns, row)) for row in zip(*lists)]

    ends = {"from": names[lines.start], "to": names[lines.end]}
    return {
        "buses": rows(id=names, load=grid.load),
        "generators": rows(
            bus=names[grid.offer_bus],
            min=offers.lower,
            max=offers.upper,
            linear=offers.linear,
            quadratic=offers.quadratic,
        ),
        "lines": rows(**ends, reactance=lines.reactance, limit=lines.upper),
    }


def reprice(draw: Random, grid: Document) -> None:
    """Linear costs make steps; wind and subsidies make prices of zero and below."""
    units = grid["generators"]
    if draw.random() < 0.4:
        for unit in units:
            unit["quadratic"] = 0.0
    if draw.random() < 0.15:
        offer = draw.choice([0.0, 0.0, -25.0])
        for unit in draw.sample(units, draw.randint(1, len(units))):
            unit.update(linear=offer, quadratic=0.0)


def add_shedding(draw: Random, grid: Document) -> None:
    price = draw.choice([1e3, 1e4, 1e5])
    loaded = [bus["id"] for bus in grid["buses"] if bus["load"] > 0]
    grid["generators"] += [{"bus": bus, "linear": price, "max": 1e9} for bus in loaded]


def add_feeder(draw: Random, grid: Document, megawatts: float) -> str:
    """A bus behind a line that can carry part of `megawatts`."""
    parent = draw.choice(grid["buses"])["id"]
    own_load = megawatts * draw.uniform(0, 2)
    limit = own_load + megawatts * draw.uniform(0.05, 0.8)
    grid["buses"].append({"id": "feeder", "load": own_load})
    grid["lines"].append({"from": parent, "to": "feeder", "reactance": 0.1, "limit": limit})
    return "feeder"


def add_island(draw: Random, grid: Document, megawatts: float) -> str:
    """A bus that no line reaches, with a small cheap unit or with none."""
    grid["buses"].append({"id": "island", "load": 0.0})
    if draw.random() < 0.7:
        most = megawatts * draw.uniform(0.05, 0.8)
        grid["generators"].append({"bus": "island", "linear": draw.uniform(0, 15), "max": most})
    return "island"

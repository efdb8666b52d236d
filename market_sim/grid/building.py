"""The `[grid]` of a scenario, from its own tables or from a MATPOWER case."""

from typing import Annotated

import numpy as np
from pydantic import Field

from market_sim._types import Floats
from market_sim.errors import listing, warn
from market_sim.formats.keys import Amount, Rows, Section
from market_sim.formats.matpower import GridTables, read_case
from market_sim.formats.tables.joins import coordinates, set_by_ends
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns, Table, distinct
from market_sim.grid.generators import build_generators
from market_sim.grid.network import Grid, Lines

_TABLES = {
    "buses": Columns(("id",), ("load", "name", "x", "y")),
    "generators": Columns(("bus",), ("id", "min", "max", "linear", "quadratic", "emission")),
    "lines": Columns(("from", "to", "reactance"), ("limit", "id")),
}


class GridKeys(Section):
    case: str | None = None
    buses: Rows = None
    generators: Rows = None
    lines: Rows = None
    limits: Rows = None
    emissions: Rows = None
    hours: Rows = None
    hour: Annotated[int, Field(ge=0)] | None = None
    period_hours: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    load_scale: Amount = 1.0
    limit_scale: Annotated[float, Field(gt=0)] = 1.0
    carbon_price: Amount = 0.0


def build_grid(keys: GridKeys, reader: Reader) -> tuple[Grid, Table]:
    """The grid, and its table of buses."""
    tables = _tables(keys, reader)
    buses = tables.buses.require_rows()
    with buses.faults_together():
        names, load, places = buses.unique_ids("id"), buses.numbers("load", 0.0), coordinates(buses)
    position = {name: index for index, name in enumerate(names)}
    emissions = reader.table("emissions", keys.emissions or [], Columns(("id", "emission")))
    grid = Grid(
        buses=names,
        load=keys.load_scale * load,
        generators=build_generators(tables.generators, position, emissions, keys.carbon_price),
        lines=_lines(tables.lines, position, keys, reader),
        preferred_references=np.flatnonzero(buses.cells.get("reference", [])),
        coordinates=places,
        carbon_price=keys.carbon_price,
    )
    islands, counts = np.unique(grid.reference[grid.preferred_references], return_counts=True)
    if (counts > 1).any():
        own = (
            names[bus]
            for bus in grid.preferred_references
            if grid.reference[bus] in islands[counts > 1]
        )
        warn(
            f"{buses.label}: an island has several reference buses ({listing(own)}). MATPOWER "
            "fixes the angle of each, so its result differs; here only the first is the reference"
        )
    return grid, buses


def _tables(keys: GridKeys, reader: Reader) -> GridTables:
    given = {name: rows for name in _TABLES if (rows := getattr(keys, name)) is not None}
    if keys.case is not None:
        for name in given:
            raise reader.error(name, "cannot stand beside `case`, which holds that table itself")
        return read_case(*reader.file("case", keys.case))
    for name in ("buses", "generators"):
        if name not in given:
            raise reader.error(name, "is missing; give the grid's tables, or a MATPOWER `case`")
    return GridTables(*(reader.table(name, given.get(name, []), _TABLES[name]) for name in _TABLES))


def _lines(table: Table, position: dict[str, int], keys: GridKeys, reader: Reader) -> Lines:
    with table.faults_together():
        start, end = (table.lookup(column, position, "bus") for column in ("from", "to"))
        ends = list(zip(table.ids("from"), table.ids("to")))
        names = table.unique_ids("id", distinct(f"{a}-{b}" for a, b in ends))
        if keys.case is None:
            loops = np.array([a == b for a, b in ends])
            table.forbid(loops, "to", "a line cannot end at the bus where it starts")
        reactance, shift = table.numbers("reactance"), table.numbers("shift", 0.0)
        limit = table.numbers("limit", np.inf, sign="non-negative", infinite=np.inf)
    changes = reader.table("limits", keys.limits or [], Columns(("from", "to", "limit")))
    with changes.faults_together():
        changed = changes.numbers("limit", sign="non-negative", infinite=np.inf)
        set_by_ends(limit, ends, changes, changed, "line", either_way=True)
    if np.isinf(keys.limit_scale):
        lower, upper = np.full(table.size, -np.inf), np.full(table.size, np.inf)
    else:
        lower, upper = _flows_within_angles(table, reactance, shift)
        lower = np.maximum(lower, -keys.limit_scale * limit)
        upper = np.minimum(upper, keys.limit_scale * limit)
    table.forbid(lower > upper, "", "no flow meets both this line's limit and its angle limits")
    return Lines(names, start, end, reactance, shift, lower, upper)


def _flows_within_angles(table: Table, reactance: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """A line without reactance ties its angles, whatever it carries."""
    low = table.numbers("angle_min", -np.inf, infinite=-np.inf)
    high = table.numbers("angle_max", np.inf, infinite=np.inf)
    table.forbid(low > high, "angmax", "is below angmin")
    tied = reactance == 0
    with np.errstate(over="ignore"):
        lower, upper = np.sort(
            (np.array([low, high]) - shift) / np.where(tied, 1, reactance), axis=0
        )
    return np.where(tied, -np.inf, lower), np.where(tied, np.inf, upper)

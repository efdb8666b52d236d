"""The `[grid]` of a scenario: from its own tables, a MATPOWER case, PyPSA or a data set."""

from dataclasses import replace

import numpy as np

from market_sim._types import Floats
from market_sim.errors import listing, warn
from market_sim.formats.matpower import read_case
from market_sim.formats.tables.joins import coordinates, set_by_ends
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns, Table, distinct
from market_sim.grid.carbon import with_carbon_costs, without_rate_series
from market_sim.grid.device_tables import build_links, build_storage, links_of
from market_sim.grid.keys import GridKeys
from market_sim.grid.network import Grid, Lines
from market_sim.grid.parts.generators import build_generators
from market_sim.grid.periods import Periods
from market_sim.grid.sources.feeders import feeder_notes
from market_sim.grid.sources.source import GridSource

_UNIT_KEYS = ("id", "min", "max", "linear", "quadratic", "emission", "ramp", "carrier")
_TABLES = {
    "buses": Columns(("id",), ("load", "name", "x", "y")),
    "generators": Columns(("bus",), _UNIT_KEYS),
    "lines": Columns(("from", "to", "reactance"), ("limit", "id")),
}
_PYPSA_MARKS = (b"PK\x03\x04", b"\x89HDF", b"CDF\x01", b"CDF\x02")


def build_grid(keys: GridKeys, reader: Reader) -> tuple[Grid, Periods | None]:
    source = _source(keys, reader)
    buses, periods = source.buses.require_rows(), source.periods
    with buses.faults_together():
        names, load, places = buses.unique_ids("id"), buses.numbers("load", 0.0), coordinates(buses)
    for key in ("hours", "period_hours") if periods else ():
        if getattr(keys, key) is not None:
            raise reader.error(key, "cannot be set for a network that has periods of its own")
    if keys.hours is not None:
        from market_sim.grid.hours import read_hours  # pandas is slow to import

        periods = read_hours(keys, reader, buses)
    hours = periods.hours if periods else keys.period_hours or 1.0
    position = {name: index for index, name in enumerate(names)}
    emissions = reader.table("emissions", keys.emissions or [], Columns(("id", "emission")))
    grid = Grid(
        buses=names,
        load=keys.load_scale * load,
        generators=build_generators(
            source.generators, position, emissions, keys.carbon_price, hours
        ),
        lines=_lines(source.lines, position, keys, reader),
        preferred_references=np.flatnonzero(buses.cells.get("reference", [])),
        coordinates=places,
        carbon_price=keys.carbon_price,
        links=source.links.joined(build_links(keys, reader, position, source.links.names)),
        storage=source.storage.joined(
            build_storage(keys, reader, position, hours, source.storage.names)
        ),
    )
    _warn_of_references(grid, buses.label)
    resistance = np.asarray(source.lines.cells.get("resistance", []) if keys.case else [], float)
    misfits = feeder_notes(grid, resistance, reader.files.label(keys.case or ""))
    grid = replace(grid, notes=source.notes + misfits)
    if periods is None:
        if keys.availability is not None:
            raise reader.error("availability", "needs the periods of grid.hours")
        return grid, None
    periods = without_rate_series(periods, grid, emissions.ids("id"))
    periods = _adjusted(with_carbon_costs(periods, grid), keys, reader, grid)
    if periods.global_constraints.names:
        constraints = periods.global_constraints.with_more_storage(len(grid.storage.names))
        periods = replace(periods, global_constraints=constraints)
        grid = replace(grid, notes=grid.notes + _shared_limits(periods, keys, reader))
    return grid, periods


def _shared_limits(periods: Periods, keys: GridKeys, reader: Reader) -> tuple[str, ...]:
    """Warn if a limit on the whole horizon must be shared out, and give the note on that."""
    if len(periods.labels) == 1 or (keys.hour is None and len(periods.windows) == 1):
        return ()
    key, part = ("window", "each window") if keys.hour is None else ("hour", "this period")
    names = listing(periods.global_constraints.names, 3)
    warn(
        f"{reader.scenario}: grid.{key} cuts the horizon of the global constraint {names}, so "
        f"{part} gets a share of its limit. Costs and prices differ from the whole horizon's"
    )
    return (f"Of each global constraint, {part} has the share that it has of the hours.",)


def _source(keys: GridKeys, reader: Reader) -> GridSource:
    given = {name: rows for name in _TABLES if (rows := getattr(keys, name)) is not None}
    for key in ("start", "duration") if keys.dataset is None else ("case",):
        if getattr(keys, key) is not None:
            raise reader.error(
                key, "cannot stand beside `dataset`" if keys.dataset else "needs a `dataset`"
            )
    for name in given if keys.case is not None or keys.dataset else ():
        whole = "dataset" if keys.dataset else "case"
        raise reader.error(name, f"cannot stand beside `{whole}`, which holds that table itself")
    if keys.dataset:
        from market_sim.grid.sources.rts_gmlc import rts_source

        return rts_source(keys, reader)
    if keys.case is not None:
        data, label = reader.file("case", keys.case, folder_of="*.csv")
        if data.startswith(_PYPSA_MARKS):
            from market_sim.grid.sources.pypsa import pypsa_source

            return pypsa_source(data, label)
        buses, units, lines, dclines = read_case(data, label, keys.dclines)
        position = {name: index for index, name in enumerate(buses.ids("id"))}
        return GridSource(buses, units, lines, links_of(dclines, position, ()))
    for name in ("buses", "generators"):
        if name not in given:
            raise reader.error(name, "is missing; give the grid's tables, or a MATPOWER `case`")
    buses, units, lines = (
        reader.table(name, given.get(name, []), _TABLES[name]) for name in _TABLES
    )
    return GridSource(buses, units, lines)


def _adjusted(periods: Periods, keys: GridKeys, reader: Reader, grid: Grid) -> Periods:
    varying = dict(periods.varying)
    for key in [key for key in varying if key[0] == "lines"]:
        if keys.limits:
            raise reader.error("limits", "cannot be set for a network whose limits are series")
        if np.isinf(keys.limit_scale):
            del varying[key]
        else:
            varying[key] = varying[key]._replace(values=keys.limit_scale * varying[key].values)
    window = keys.window or periods.window_hours
    periods = replace(
        periods, load=keys.load_scale * periods.load, varying=varying, window_hours=window
    )
    if keys.availability is None:
        return periods
    from market_sim.grid.hours import with_availability

    return with_availability(periods, keys, reader, grid)


def _warn_of_references(grid: Grid, label: str) -> None:
    chosen = grid.preferred_references
    islands, counts = np.unique(grid.reference[chosen], return_counts=True)
    if several := [grid.buses[bus] for bus in chosen if grid.reference[bus] in islands[counts > 1]]:
        warn(
            f"{label}: an island has several reference buses ({listing(several)}). MATPOWER "
            "fixes the angle of each, so its result differs; here only the first is the reference"
        )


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

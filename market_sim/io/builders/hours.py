"""`grid.hours`: a row for each hour, a column for each bus, in any order."""

import warnings
from dataclasses import replace

import numpy as np

from market_sim._types import Floats, distinct
from market_sim.errors import InputError, InputWarning, listing, unknown
from market_sim.grid.network import Grid
from market_sim.io.builders.grid import GridKeys
from market_sim.io.tables.reader import Reader, header_score, heading
from market_sim.io.tables.table import Columns, Table, as_id
from market_sim.market import Hours

_LABELS = ("hour", "time", "time_stamp", "timestamp", "date", "datetime", "period")


def build_hours(keys: GridKeys, reader: Reader, grid: Grid, buses: Table) -> Hours:
    """A column is headed by a bus's id or name. One more may hold the total of the others."""
    by_heading: dict[str, set[int]] = {}
    for names in (grid.buses, buses.ids("name", grid.buses)):
        for bus, name in enumerate(names):
            by_heading.setdefault(heading(name), set()).add(bus)
    table, labels = _read(keys, reader, grid, by_heading)
    load, columns = np.tile(grid.load, (table.size, 1)), dict[int, Floats]()
    strangers = []
    for column in table.cells:
        exact = column in grid.position
        found = {grid.position[column]} if exact else by_heading.get(heading(column), set())
        if len(found) > 1 or found & columns.keys():
            raise InputError(f'{table.label}: the column "{column}" is not one bus\'s alone')
        if found:
            columns[min(found)] = table.numbers(column)
            load[:, min(found)] = keys.load_scale * columns[min(found)]
        else:
            strangers.append(column)
    total = sum(columns.values(), np.zeros(table.size))
    for column in strangers:
        values = [cell if type(cell) in (int, float) else np.nan for cell in table.cells[column]]
        if len(columns) < 2 or not np.allclose(values, total, rtol=1e-3, atol=0):
            complaint = unknown("bus", column, grid.buses)
            raise InputError(f"{table.label}: {complaint} (nor is the column the buses' total)")
    if not columns:
        raise InputError(f"{table.label}: has no column for any bus")
    if kept := [grid.buses[bus] for bus in np.flatnonzero(grid.load) if bus not in columns]:
        message = f"{table.label}: has no column for {listing(kept)}; that load stays the same"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Hours(labels, load)


def _read(
    keys: GridKeys, reader: Reader, grid: Grid, by_heading: dict[str, set[int]]
) -> tuple[Table, tuple[str, ...]]:
    """The columns of loads, and each row's label."""

    def is_label(name: str) -> bool:
        return heading(name) in _LABELS and name not in grid.position

    if isinstance(keys.hours, list):
        known = {name for row in keys.hours if isinstance(row, dict) for name in row}
        table = reader.table("hours", keys.hours, Columns(("hour",), tuple(known)))
    else:
        score = header_score([*_LABELS, *by_heading])
        sheet = reader.sheet("hours", keys.hours, score)
        (_, header), *rows = sheet.below_title(score)
        names = [as_id(cell) or str(cell or "") for cell in header]
        table = reader.tabulate(sheet, keys.hours, names, rows, set(filter(is_label, names)))
    table.require_rows()
    parts = [cells for name, cells in table.cells.items() if is_label(name)] or [range(table.size)]
    labels = [
        " ".join(as_id(cell) or str(cell) for cell in row if cell is not None)
        for row in zip(*parts)
    ]
    for row, label in enumerate(labels):
        table.refuse_totals(row, "", label)
    loads = {name: cells for name, cells in table.cells.items() if not is_label(name)}
    return replace(table, cells=loads), distinct(labels)

"""Rows of a table over time that have no values for a good reason, and are left out."""

import numpy as np

from market_sim._types import Bools, Floats
from market_sim.errors import InputError, listing, warn
from market_sim.formats.tables.columns import Block, Column
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.names import is_no_value
from market_sim.formats.tables.spacing import clocks_change
from market_sim.formats.tables.stamps import Stamps
from market_sim.formats.tables.table import Table


def empty_rows(columns: list[Column], table: Table) -> Bools:
    """The rows in which none of these columns has a value. If that is all rows, it is refused."""
    if any(column.floats for column in columns):
        return np.zeros(table.size, dtype=bool)
    empty: Bools = np.logical_and.reduce([column.where(is_no_value) for column in columns])
    if empty.all():
        named = listing(f'"{column.name}"' for column in columns)
        raise InputError(f"{table.label}: no row has a value under {named}")
    return empty


def without_footer(block: Block) -> Block:
    """Without last rows that have one cell of words, such as "Preliminary"."""
    first, *others = block.columns
    size = block.table.size
    while size > 1 and others:
        text = first.values[first.codes[size - 1]]
        alone = all(column.values[column.codes[size - 1]] is None for column in others)
        if not (alone and isinstance(text, str) and not text[0].isdigit()):
            break
        size -= 1
    return block if size == block.table.size else block.rows(np.arange(size))


def without_empty_end(block: Block, columns: list[Column]) -> Block:
    """The table up to the last row in which one of these columns has a value."""
    size = block.table.size
    end = int(np.flatnonzero(~empty_rows(columns, block.table))[-1]) + 1
    if end == size:
        return block
    _warn_of_future(np.arange(size) >= end, block.table)
    return block.rows(np.arange(end))


def needless_rows(
    empty: Bools, wanted: Bools, stamps: Stamps | None, table: Table, as_saved: bool
) -> Bools:
    """Of the `wanted` rows that are `empty`, those that are not periods. The others are errors.

    They are the hour that the clocks skip, rows in the future, and rows between those with values.
    With `as_saved`, for a run of an earlier format, only the first of these is left out.
    """
    needless, filled = np.zeros(len(empty), dtype=bool), wanted & ~empty
    if not empty.any() or not filled.any():
        return needless
    if stamps and stamps.dated:
        needless = _skipped_by_the_clocks(empty, stamps.wall - stamps.ending)
    if as_saved:
        return needless
    when = stamps.wall - stamps.offset if stamps and stamps.dated else np.arange(0.0, len(empty))
    future = wanted & empty & (when > when[filled].max())
    _warn_of_future(future, table)
    needless |= future
    if stamps and stamps.dated:
        needless |= _between_the_values(wanted & empty & ~needless, filled, when, table)
    return needless


def _skipped_by_the_clocks(empty: Bools, begins: Floats) -> Bools:
    """The hour that a day of 23 lacks: at night, or the last if hours are counted straight on."""
    skipped, rows = np.zeros(len(empty), dtype=bool), np.flatnonzero(empty)
    days, time = np.divmod(begins[rows], DAY)
    for day in filter(clocks_change, np.unique(days).astype(int).tolist()):
        for part in (time < 4 * HOUR, time >= DAY - HOUR):
            hour = rows[(days == day) & part]
            if len(hour):
                skipped[hour] = np.ptp(begins[hour]) < HOUR
                break
    return skipped


def _between_the_values(empty: Bools, filled: Bools, seconds: Floats, table: Table) -> Bools:
    """Empty rows between the full ones' steps, as in quarter hours with half-hourly values."""
    times = np.unique(seconds[filled])
    if len(times) < 4 or (step := np.diff(times).min()) > HOUR:
        return np.zeros(len(empty), dtype=bool)
    between: Bools = empty & ((seconds - times[0]) % step != 0)
    if between.any():
        first = table.place(int(np.argmax(between)), "")
        warn(f"{first}: rows like this one, between those that have values, are left out")
    return between


def _warn_of_future(rows: Bools, table: Table) -> None:
    if count := int(rows.sum()):
        those = "this row has" if count == 1 else f"this row and {count - 1:,} more have"
        first = table.place(int(np.argmax(rows)), "")
        warn(f"{first}: {those} no values, so the table ends before that")

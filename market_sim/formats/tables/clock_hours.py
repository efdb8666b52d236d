"""A column of hours on the clock, written as 18.5, 18:30 or 6:30 PM."""

from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

from market_sim.formats.tables.table import Table


def with_clock_hours(table: Table, *columns: str) -> Table:
    """The table with numbers in place of these columns' times of day."""
    changed = {name: list(map(_hour, table.cells[name])) for name in columns if name in table.cells}
    return replace(table, cells={**table.cells, **changed})


def _hour(cell: Any) -> Any:
    """A cell that is not a time of day stays as it is, and is refused when it is used."""
    if not isinstance(cell, str | time | timedelta | datetime):
        return cell
    from market_sim.formats.tables.moments import HOUR, time_of_day  # pandas is slow to import

    seconds = time_of_day(cell)
    return cell if seconds is None else seconds / HOUR

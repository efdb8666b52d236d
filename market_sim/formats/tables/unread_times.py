"""Columns that are about time but gave no stamps.

Without stamps each row counts as an hour. That is refused if such a column suggests otherwise.
"""

import re

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.errors import InputError
from market_sim.formats.tables.cadence import FEW_HOURS, are_chosen_hours
from market_sim.formats.tables.columns import Column
from market_sim.formats.tables.moments import HOUR
from market_sim.formats.tables.stamps import SETTLE_LENGTH, TIME_WORD
from market_sim.formats.tables.table import Table, heading
from market_sim.formats.tables.time_columns import as_counts

_CLOCK = re.compile(r"(?<!\d)(\d\d?)[AB]? ?[:h] ?(\d\d)", re.IGNORECASE)
_DATE = re.compile(
    r"(?:19|20)\d\d[-/.\u5e74]\w|\d[-/.]\d\d?[-/.]\d|[^\W\d]{3}\.?[-, ]+(?:\d\d?,? )?(?:19|20)\d\d"
)
_AMOUNT_OF_TIME = re.compile(r"\d ?(?:min|sec)|^PT\d", re.IGNORECASE)
_FINER = re.compile(r"settlement_?p|trading|interval|^min|second|half|quarter|^(?:[st]p|isp|ptu)$")
_COARSER = re.compile(r"year|month|week|day|date|_dt$|^(?:yr|mo|dy)$")
_SAMPLE = 50


def refuse_unread_times(columns: list[Column], rows: Ints, table: Table) -> None:
    """For a table without stamps, whose `rows` would otherwise count 1 h each."""
    column = _in_doubt(columns, rows) if len(rows) > 1 else None
    if column:
        first, second = (column.values[code] or 0 for code in column.codes[rows[:2]])
        seen = f'the column "{column.name}" ({first!s:.40}, {second!s:.40}, ...)'
        cause = f"{seen} seems to tell the time, but not how long a period is"
        raise InputError(f"{table.label}: {cause}; {SETTLE_LENGTH}")


def _in_doubt(columns: list[Column], rows: Ints) -> Column | None:
    """A column that suggests that the rows are not hours, if there is one."""
    hours, days = [], []
    for column in columns:
        name = heading(column.name)
        cells = column.rows(rows)
        if (
            not TIME_WORD.search(name)
            and not _mostly_matches(cells, _CLOCK)
            and not _mostly_matches(cells, _DATE)
        ):
            continue
        counts = as_counts(cells)
        if counts is not None:
            numbers = counts[cells.codes]
            if _COARSER.search(name) and "hour" not in name:
                if np.ptp(numbers) and len(rows) > 3:
                    days.append(column)
            elif not np.ptp(numbers) and "hour" not in name:
                continue  # it may state the length, or anything else that all rows share
            elif _FINER.search(name) or not _count_hours(name, numbers):
                return column
            else:
                hours.append(column)
        elif _mostly_matches(cells, _CLOCK):
            if not _label_hours(cells):
                return column
            hours.append(column)
        elif _mostly_matches(cells, _DATE) and len(rows) > 2:
            days.append(column)
        elif _mostly_matches(cells, _AMOUNT_OF_TIME) or _mostly_matches(
            cells, re.compile(r"^[\d.,]+$")
        ):
            return column
    if not hours and columns and _rises_evenly(columns[0].rows(rows)):
        return columns[0]
    return days[0] if days and not hours else None


def _mostly_matches(column: Column, pattern: re.Pattern[str]) -> bool:
    early = [str(cell)[:80] for cell in column.values[:_SAMPLE] if cell is not None]
    return 2 * sum(bool(pattern.search(text)) for text in early) > len(early)


def _count_hours(name: str, numbers: Floats) -> bool:
    """Whether they run 1, 2, 3, over one day or many, or are a few chosen hours."""
    if (numbers % 1).any() or numbers.max() > 1e6:
        return False
    steps = np.diff(numbers)
    of_hours = bool(re.search(r"hour|^h[reb]", name))
    if not of_hours and (steps < -FEW_HOURS - 1).any() and numbers.max() <= 300:
        return False  # the count starts afresh, after more periods than a day has hours
    if 2 * (steps == 1).sum() > len(steps):
        return True
    may_be_hours = of_hours or name in ("period", "snapshot") or numbers.max() <= 24
    return may_be_hours and (len(numbers) <= 3 or are_chosen_hours(HOUR * numbers))


def _label_hours(column: Column) -> bool:
    """Whether labels such as "winter 18:00" or "Mon 07:00" name whole hours."""
    clocks = [_CLOCK.search(str(cell)[:80]) for cell in column.cells()]
    minutes = np.array([60 * int(found[1]) + int(found[2]) for found in clocks if found])
    steps = np.diff(minutes) % (12 * 60)  # with or without AM and PM
    if (steps % 60).any():
        return False
    if 2 * (steps == 60).sum() > len(steps):
        return True
    keeps_a_step = (
        len(steps) >= 3 and not np.ptp(steps) and (steps[0] or _mostly_matches(column, _DATE))
    )
    return len(minutes) <= FEW_HOURS and not keeps_a_step


def _rises_evenly(column: Column) -> bool:
    """Whether it rises by a step other than 1, like the minutes 0, 15, 30, 45 under any heading."""
    counts = as_counts(column)
    if counts is None or len(column.codes) < 4:
        return False
    steps = np.diff(counts[column.codes])
    return bool(steps[0] > 0 and steps[0] != 1 and np.allclose(steps, steps[0], rtol=0.01))

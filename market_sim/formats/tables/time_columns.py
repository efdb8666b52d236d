"""Finds the columns that tell the time, by their content, and makes a stamp for each row."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from market_sim._types import Floats
from market_sim.errors import warn
from market_sim.formats.tables import format_2
from market_sim.formats.tables.cadence import FEW_HOURS
from market_sim.formats.tables.columns import Column
from market_sim.formats.tables.counts import Count, from_counts
from market_sim.formats.tables.moments import (
    DAY,
    HOUR,
    Moments,
    from_epoch,
    from_numbers,
    range_length,
    read_moments,
)
from market_sim.formats.tables.spacing import LONGEST_PERIOD
from market_sim.formats.tables.stamps import BEGINNING, ENDING, TIME_WORD, Stamps
from market_sim.formats.tables.table import Table, heading

_PARTS = {
    "year": r"year|yr",
    "month": r"month|mo",
    "day": r"day|dy",
    "minute": r"min(?:utes?)?",
    "hour": r".*hour.*|h[reb](?:_.*)?|.*_hr|.*period.*|time|h?ora|heure|stunde|[st]p",
    "interval": r".*interval.*|isp|ptu|block|quarter",
}
_AROUND_A_COUNT = re.compile(
    r"^(?:h[ebr]?|hour|s?p) ?(?=\d)|(?<=\d) ?(?:[abx*]|dst)$", re.IGNORECASE
)
_RANGE_OF_HOURS = re.compile(r"(\d\d?)\s*[-\u2013]\s*(\d\d?)")
_SAMPLE = 50


def find_stamps(
    columns: list[Column],
    table: Table,
    day_first: bool | None,
    period_hours: float | None,
    as_format_2: bool,
) -> tuple[Stamps | None, list[Column]]:
    """The best stamps that `columns` give, and all the columns that are about time."""
    about_time, read, parts = _classify_columns(columns, table, day_first, as_format_2)
    days = [each for each in read if each.dated and not (each.wall % DAY).any()]
    days += _from_calendar(parts, table)
    clocks = [each for each in read if not each.dated]
    if as_format_2:
        if days and not clocks:
            clocks = list(filter(None, [format_2.from_counts(parts, period_hours)]))
        joined = [_joined(day, clock) for day in days for clock in clocks]
        return _best([*joined, *read, *days]), about_time

    if days and len(clocks) == 1 and _counts_hours(clocks[0]):
        parts["hour"] = Count(clocks[0].columns[0], clocks.pop().wall / HOUR)
    in_utc = [each for each in read if each.dated and _is_utc(each) and each not in days]
    utc = in_utc[0].wall if in_utc else None
    joined = [_joined(day, clock) for day in days for clock in clocks]
    if not clocks or parts.keys() & {"minute", "interval"}:
        for day in days:
            counted = from_counts(parts, day.wall, period_hours, utc)
            if counted:
                joined.append(_joined(day, counted))
    if not read and not days:
        joined += filter(None, [from_counts(parts, None, period_hours, None)])
    best = _best([*joined, *read, *days])
    if best and utc is not None and _differs_by_zone(best, utc):
        best = replace(best, offset=best.wall - utc)
    return best, about_time


def as_counts(column: Column) -> Floats | None:
    """For each value its number, if all have one: 7, HE07, 02X, or 06-07 for the seventh hour."""

    def number(cell: Any) -> float:
        text = str(cell)
        hours = _RANGE_OF_HOURS.fullmatch(text)
        if hours and (int(hours[1]) + 1 - int(hours[2])) % 24 == 0:
            return int(hours[1]) + 1
        return float(_AROUND_A_COUNT.sub("", text).replace(",", "."))

    try:
        numbers = np.array(column.values if column.floats else list(map(number, column.values)))
    except ValueError:
        return None
    return numbers.astype(float) if np.isfinite(numbers).all() else None


def _classify_columns(
    columns: list[Column], table: Table, day_first: bool | None, as_format_2: bool
) -> tuple[list[Column], list[Stamps], dict[str, Count]]:
    """Return the columns that are about time, the stamps of those that hold dates or times, and
    the counts by the part of the time that each gives, such as "month"."""
    time_word, patterns = (
        (format_2.TIME_WORD, format_2.PARTS) if as_format_2 else (TIME_WORD, _PARTS)
    )
    about_time, read, parts = [], [], dict[str, Count]()
    for column in columns:
        name = heading(column.name)
        named = bool(time_word.search(name))
        numbers = as_counts(column) if named else None
        if as_format_2 and format_2.has_later_counts(column):
            numbers = None
        if numbers is None:
            moments = _from_text(column, table, day_first)
        else:
            moments = from_numbers(numbers) if as_format_2 else _from_numbers(name, numbers)
        if moments is None and not named and not as_format_2 and column is columns[0]:
            moments = _from_unnamed_epoch(column)
        if moments is not None and moments.understood.all():
            read.append(_stamps(column, moments, as_format_2))
            named = True
        elif numbers is not None and not (numbers % 1).any() and numbers.min() >= 0:
            fitting = [part for part, pattern in patterns.items() if re.fullmatch(pattern, name)]
            if fitting and numbers.max() < 1e4:
                parts.setdefault(fitting[0], Count(column, numbers[column.codes]))
        elif numbers is None and any(re.fullmatch(pattern, name) for pattern in patterns.values()):
            _warn_of_unreadable_count(column, table)
        if named:
            about_time.append(column)
    return about_time, read, parts


def _warn_of_unreadable_count(column: Column, table: Table) -> None:
    """Name the cell that keeps a column of counts from being read."""
    early = column.values[: 6 * _SAMPLE]
    odd = [n for n, cell in enumerate(early) if as_counts(column._replace(values=[cell])) is None]
    if odd and 2 * len(odd) < len(early):
        place = table.place(int(np.argmax(column.codes == odd[0])), column.name)
        cell = str(early[odd[0]] or "")[:60]
        warn(f'{place}: "{cell}" is no count, so the column only labels the rows')


def _best(candidates: list[Stamps]) -> Stamps | None:
    """Prefer the finest stamps, then dated ones, then local time, then a period's start."""
    if len(candidates) < 2:
        return next(iter(candidates), None)
    counts = [len(pd.unique(each.wall)) for each in candidates]

    def merit(each: Stamps, count: int) -> tuple[bool, ...]:
        is_fine = count > 0.9 * max(counts) - (count > 1)
        return is_fine, each.dated, not _is_utc(each), not each.ending

    merits = list(map(merit, candidates, counts))
    return candidates[merits.index(max(merits))]


def _counts_hours(clock: Stamps) -> bool:
    """Whether "07:00" is the seventh hour of a day that may end at 23:00 or 25:00."""
    are_ends = clock.ending and clock.wall.min() > 0 and not (clock.wall % HOUR).any()
    return bool(are_ends) and "hour" in heading(clock.columns[0].name)


def _is_utc(stamps: Stamps) -> bool:
    return any(re.search("utc|gmt", heading(column.name)) for column in stamps.columns)


def _differs_by_zone(local: Stamps, utc: Floats) -> bool:
    """Whether the two tell the same times, so that UTC shows where the local clock changes."""
    apart = local.wall - utc
    return local.dated and np.ptp(apart) == HOUR and len(pd.unique(apart)) == 2


def _joined(day: Stamps, time: Stamps) -> Stamps:
    columns, wall = day.columns + time.columns, day.wall + time.wall
    return replace(time, columns=columns, wall=wall, dated=True, doubtful=day.doubtful)


def _from_numbers(name: str, numbers: Floats) -> Moments | None:
    """Under a heading of hours, 0.25 is a quarter past midnight, and not Excel's 06:00."""
    twelfths = 12 * numbers
    in_hours = re.search(r"hour|^h[reb]$", name) and np.allclose(
        twelfths, twelfths.round(), 0, 0.01
    )
    if in_hours and (numbers % 1).any() and 0 <= numbers.min() <= numbers.max() < 1e6:
        none = np.full(len(numbers), np.nan)
        return Moments(none, twelfths.round() * HOUR / 12, none, np.ones(len(numbers), dtype=bool))
    found = from_numbers(numbers)
    return found if found and found.understood.all() else from_epoch(numbers)


def _from_unnamed_epoch(column: Column) -> Moments | None:
    numbers = as_counts(column) if re.fullmatch(r"\d{10,19}", str(column.values[0])) else None
    return None if numbers is None else _from_numbers("", numbers)


def _from_text(column: Column, table: Table, day_first: bool | None) -> Moments | None:
    sample = [
        cell for cell in column.values[:_SAMPLE] if re.search(r"\d[-/.: T]?\D*\d", str(cell)[:80])
    ]
    sample = [cell for cell in sample if not re.fullmatch(r"[+-]?\d*[.,]?\d*", str(cell))]
    if not sample or read_moments(sample, day_first).understood.mean() <= 0.5:
        return None
    moments = read_moments(column.values, day_first)
    dated = ~np.isnan(moments.date)
    odd = ~moments.understood | (dated != dated[moments.understood].any())
    if odd.any():
        row = int(np.argmax(odd[column.codes]))
        cell = column.values[column.codes[row]]
        cause = f'"{str(cell or "")[:60]}" is no time stamp, so the column only labels the rows'
        warn(f"{table.place(row, column.name)}: {cause}")
        return None
    return moments


def _stamps(column: Column, moments: Moments, as_format_2: bool) -> Stamps:
    date, time, offset = (np.nan_to_num(part)[column.codes] for part in moments[:3])
    name, dated = heading(column.name), not np.isnan(moments.date).all()
    # Australia's operator stamps each interval with its end, under this heading.
    is_australian = name == "settlementdate" and time.any() and not as_format_2
    ending = ENDING.search(name) or is_australian or (time.max() >= DAY and time.min() > 0)
    ending = bool(ending) and not (moments.is_range or BEGINNING.search(name))
    length = None
    # A range states the period's length. In a longer table the spacing of the rows shows it.
    if len(column.values) <= FEW_HOURS and (moments.is_range or len(column.values) == 1):
        first, *others = set(map(range_length, column.values))
        length = first if first and first <= LONGEST_PERIOD and not others else None
    return Stamps([column], date + time, offset, ending, dated, moments.doubtful, length)


def _from_calendar(parts: dict[str, Count], table: Table) -> list[Stamps]:
    if not parts.keys() >= {"month", "day"}:
        return []
    fields = {part: parts[part] for part in ("year", "month", "day") if part in parts}
    frame = pd.DataFrame({"year": 2000} | {part: count.numbers for part, count in fields.items()})
    days = pd.to_datetime(frame, errors="coerce")
    table.forbid(days.isna().to_numpy(), fields["day"].column.name, "there is no such day")
    wall = days.to_numpy().astype("datetime64[s]").astype(float)
    return [Stamps([count.column for count in fields.values()], wall, 0 * wall, False, True)]

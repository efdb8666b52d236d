"""Finds the columns that tell the time, by their content, and makes one stamp a row of them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from market_sim._types import Floats
from market_sim.errors import warn
from market_sim.formats.tables.columns import Column
from market_sim.formats.tables.moments import DAY, HOUR, Moments, from_numbers, read_moments
from market_sim.formats.tables.stamps import BEGINNING, ENDING, TIME_WORD, Stamps
from market_sim.formats.tables.table import Table, heading

_PARTS = {
    "year": r"year",
    "month": r"month",
    "day": r"day",
    "minute": r"minute",
    "hour": r".*hour.*|h[reb]|.*_hr|.*period.*|time",
    "interval": r".*interval.*",
}
_SAMPLE = 50


def find_stamps(
    columns: list[Column], table: Table, day_first: bool | None, period_hours: float | None
) -> tuple[Stamps | None, list[Column]]:
    """The best stamps that `columns` give, and all the columns that are about time.

    Of several, the finest wins, then local time, then a period's start.
    """
    timely, read, parts = [], [], dict[str, tuple[Column, Floats]]()
    for column in columns:
        named = bool(TIME_WORD.search(heading(column.name)))
        numbers = _numbers(column) if named else None
        moments = _moments(column, numbers, table, day_first)
        if moments is not None:
            read.append(_stamps(column, moments))
        elif (
            numbers is not None
            and not (numbers % 1).any()
            and 0 <= numbers.min() <= numbers.max() < 1e4
        ):
            for part, pattern in _PARTS.items():
                if re.fullmatch(pattern, heading(column.name)):
                    parts.setdefault(part, (column, numbers[column.codes]))
                    break
        if named or moments is not None:
            timely.append(column)
    days = [each for each in read if each.dated and not (each.wall % DAY).any()]
    days += _from_calendar(parts, table)
    times = [each for each in read if not each.dated] or _from_hours(
        parts, bool(days), period_hours
    )
    joined = [
        replace(
            time,
            columns=day.columns + time.columns,
            wall=day.wall + time.wall,
            dated=True,
            doubtful=day.doubtful,
        )
        for day in days
        for time in times
    ]
    candidates = [*joined, *read, *days]
    if len(candidates) < 2:
        return next(iter(candidates), None), timely
    counts = [len(pd.unique(each.wall)) for each in candidates]

    def merit(each: Stamps, count: int) -> tuple[bool, ...]:
        universal = any(re.search("utc|gmt", heading(own.name)) for own in each.columns)
        return count > 0.9 * max(counts) - (count > 1), each.dated, not universal, not each.ending

    merits = list(map(merit, candidates, counts))
    return candidates[merits.index(max(merits))], timely


def _numbers(column: Column) -> Floats | None:
    def number(cell: Any) -> float:
        text = re.sub(r"(?i)^h[eb] ?(?=\d)|(?<=\d)[x*]$", "", str(cell)).replace(",", ".")
        return float(text)

    try:
        numbers = np.array([number(cell) for cell in column.values])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _moments(
    column: Column, numbers: Floats | None, table: Table, day_first: bool | None
) -> Moments | None:
    if numbers is not None:
        found = from_numbers(numbers)
        return found if found and found.understood.all() else None
    sample = [
        cell for cell in column.values[:_SAMPLE] if re.search(r"\d[-/.: T]?\D*\d", str(cell)[:80])
    ]
    sample = [cell for cell in sample if not re.fullmatch(r"[+-]?\d*[.,]?\d*", str(cell))]
    if not sample or read_moments(sample, day_first).understood.mean() <= 0.5:
        return None
    moments = read_moments(column.values, day_first)
    dated = ~np.isnan(moments.date)
    if (odd := ~moments.understood | (dated != dated[moments.understood].any())).any():
        row = int(np.argmax(odd[column.codes]))
        cell = column.values[column.codes[row]]
        cause = f'"{str(cell or "")[:60]}" is no time stamp, so the column only labels the rows'
        warn(f"{table.place(row, column.name)}: {cause}")
        return None
    return moments


def _stamps(column: Column, moments: Moments) -> Stamps:
    date, time, offset = (np.nan_to_num(part)[column.codes] for part in moments[:3])
    name, dated = heading(column.name), not np.isnan(moments.date).all()
    ending = ENDING.search(name) or (time.max() >= DAY and time.min() > 0)
    ending = bool(ending) and not (moments.is_range or BEGINNING.search(name))
    return Stamps([column], date + time, offset, ending, dated, moments.doubtful)


def _from_calendar(parts: dict[str, tuple[Column, Floats]], table: Table) -> list[Stamps]:
    if not parts.keys() >= {"month", "day"}:
        return []
    fields = {part: parts[part] for part in ("year", "month", "day") if part in parts}
    frame = pd.DataFrame({"year": 2000} | {part: own for part, (_, own) in fields.items()})
    days = pd.to_datetime(frame, errors="coerce")
    table.forbid(days.isna().to_numpy(), fields["day"][0].name, "there is no such day")
    wall = days.to_numpy().astype("datetime64[s]").astype(float)
    return [Stamps([column for column, _ in fields.values()], wall, 0 * wall, False, True)]


def _from_hours(
    parts: dict[str, tuple[Column, Floats]], dated: bool, period_hours: float | None
) -> list[Stamps]:
    """Hours or periods of the day, counted from 0 or from 1. Without a date they are labels."""
    if not dated or not (own := parts.get("hour") or parts.get("interval")):
        return []
    (column, count), length = own, float(HOUR)
    columns, name, most = [column], heading(column.name), count.max()
    if most > 300:
        return []
    if ("hour" not in name and re.search("period|interval", name)) or most > 25:
        usual = min((24, 48, 96, 144, 288), key=lambda periods: (periods * 25 / 24 < most, periods))
        repeated = (count == most).sum() > 1 and most < 24 and 24 % most == 0 and most >= 4
        length = HOUR * period_hours if period_hours else DAY / (most if repeated else usual)
    finer = parts.get("minute") or (
        parts.get("interval") if own is not parts.get("interval") else None
    )
    by_clock = "minute" in parts and most < 24 and not ENDING.search(name)
    from_zero = count.min() == 0 or by_clock or BEGINNING.search(name)
    if not (from_zero or most >= 24 or ENDING.search(name) or name not in ("hour", "time")):
        warn(f'The column "{column.name}" is taken to count from 1, for the hour after midnight')
    wall = (count - (not from_zero)) * length
    if finer and (steps := finer[1]).any():
        columns.append(finer[0])
        wall = wall + (60 * steps if "minute" in parts else (steps - 1) * HOUR / steps.max())
    return [Stamps(columns, wall, 0 * wall, False, False)]

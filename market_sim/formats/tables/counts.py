"""Stamps from columns that count the hours or periods of a day."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from market_sim._types import Bools, Floats
from market_sim.errors import warn
from market_sim.formats.tables.columns import Column
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.spacing import clocks_change, duration
from market_sim.formats.tables.stamps import BEGINNING, ENDING, Stamps
from market_sim.formats.tables.table import heading

PERIODS_A_DAY = (24, 48, 96, 144, 288)
_INTERVALS_AN_HOUR = (2, 3, 4, 6, 12)
_HALF_HOURS = re.compile(r"(?:settlement|trading)_?period|half_?hour|^[st]p$")
_NOT_HOURS = re.compile(r"period|interval|half|quarter|^(?:[st]p|isp|ptu|block)$")
_CHANGE = 2 * HOUR  # after midnight, when most clocks change


class Count(NamedTuple):
    """A column of whole numbers that give one part of the time, such as the month or the hour."""

    column: Column
    numbers: Floats  # by row

    @property
    def name(self) -> str:
        return heading(self.column.name)


def from_counts(
    parts: dict[str, Count],
    day: Floats | None,
    period_hours: float | None,
    utc: Floats | None,
) -> Stamps | None:
    """Times of day for the rows, or None if the length of what is counted cannot be told.

    `day` is each row's date, and `utc` its time in UTC, where the table has them.
    """
    count, minute, interval = parts.get("hour"), parts.get("minute"), parts.get("interval")
    if interval and (count is None or interval.numbers.max() > max(_INTERVALS_AN_HOUR)):
        count, interval = interval, None
    if count is None or (day is None and not (minute or interval)):
        return None  # without a date, a count alone only labels the rows
    if day is None:
        day = np.zeros(len(count.numbers))
    if _is_hhmm(count.numbers):
        wall = count.numbers // 100 * HOUR + count.numbers % 100 * 60
        ending = bool(ENDING.search(count.name)) or (wall.min() > 0 and wall.max() == DAY)
        return Stamps([count.column], wall, 0 * wall, ending, False)

    by_clock = minute is not None and count.numbers.max() < 24 and not ENDING.search(count.name)
    from_zero = count.numbers.min() == 0 or by_clock or bool(BEGINNING.search(count.name))
    position = count.numbers - (not from_zero)
    of_periods = bool(_NOT_HOURS.search(count.name)) and not (minute or interval)
    length: float | None = HOUR
    if of_periods or count.numbers.max() > 25:
        length = _period_length(count, position, day, period_hours)
    within = _within_the_hour(count, minute, interval, period_hours)
    if length is None or within is None:
        return None
    start_is_clear = from_zero or count.numbers.max() >= 24 or ENDING.search(count.name)
    if count.name in ("hour", "time") and not start_is_clear:
        first = "is taken to count from 1, for the hour after midnight"
        warn(f'The column "{count.column.name}" {first}')

    wall, offset = _on_the_clock(position * length + within, day, length, utc)
    subdivision = minute or interval
    finer = [subdivision.column] if subdivision and subdivision.numbers.any() else []
    known = length if of_periods and length != HOUR else None
    return Stamps([count.column, *finer], wall, offset, False, False, length=known)


def _is_hhmm(numbers: Floats) -> bool:
    """Whether 130 stands for 01:30. Periods that are counted would pass through 60 to 99."""
    distinct = np.unique(numbers)
    in_range = 100 <= distinct[-1] <= 2400 and (distinct % 100 < 60).all()
    return bool(in_range and (distinct % 5 == 0).all())


def _period_length(
    count: Count, position: Floats, day: Floats, period_hours: float | None
) -> float | None:
    """In seconds, from the number of periods in a whole day."""
    days = pd.Series(position).groupby(day).agg(["min", "max"])
    is_running_count = len(days) > 1 and days["max"].iloc[0] < days["min"].iloc[1]
    distinct = np.unique(position)
    if is_running_count or distinct[-1] >= 300:
        return None
    if period_hours:
        return HOUR * period_hours
    most = max(_on_a_plain_day(int(last) + 1, date) for date, last in days["max"].items())
    counts_by_one = len(distinct) < 2 or np.diff(distinct).min() == 1
    ends_twice = (days["max"] == most - 1).sum() > 1
    is_whole = most in PERIODS_A_DAY or (ends_twice and most >= 4 and 24 % most == 0)
    if _HALF_HOURS.search(count.name) and most <= 50:
        return HOUR / 2 if most == 48 else _assumed_length(count, HOUR / 2)
    if counts_by_one and is_whole:
        return DAY / most
    return _assumed_length(count, HOUR) if most < 24 and "period" in count.name else None


def _assumed_length(count: Count, length: float) -> float:
    """Assume the length that such periods usually have, with a warning."""
    taken = f"holds no whole day, and is taken to count periods of {duration(length)}"
    warn(f'The column "{count.column.name}" {taken}; set grid.period_hours to say otherwise')
    return length


def _on_a_plain_day(periods: int, date: float) -> int:
    """The periods that this day would have if the clocks did not change on it."""
    for usual in PERIODS_A_DAY:
        if abs(periods - usual) == usual // 24 and clocks_change(int(date // DAY)):
            return usual
    return periods


def _within_the_hour(
    hour: Count, minute: Count | None, interval: Count | None, period_hours: float | None
) -> Floats | None:
    """The seconds that a column of minutes or of intervals adds to the hour."""
    if minute:
        return 60 * minute.numbers
    if interval is None or not interval.numbers.any():
        return 0 * hour.numbers
    position = interval.numbers - (interval.numbers.min() > 0)
    most = int(position.max()) + 1
    if most == 1 or (period_hours and most * period_hours < 1.01):
        return position * HOUR * (period_hours or 1)
    hour_is_whole = np.ptp(hour.numbers) > 0 or most == max(_INTERVALS_AN_HOUR)
    return position * HOUR / most if hour_is_whole and most in _INTERVALS_AN_HOUR else None


def _on_the_clock(
    counted: Floats, day: Floats, length: float, utc: Floats | None
) -> tuple[Floats, Floats]:
    """The time on the wall clock, and how far that clock has been put forward so far.

    Where periods are counted straight through a change of the clocks, as in a day of 46 or 50
    half hours, those after the change are an hour off the clock.
    """
    wall, offset = counted.copy(), np.zeros(len(counted))
    if length > HOUR:
        return wall, offset
    for date in pd.unique(day).tolist():
        if not clocks_change(int(date // DAY)):
            continue
        today = day == date
        hours = np.unique(counted[today] // HOUR)
        later = today & (counted >= _CHANGE)
        if hours[-1] == 24:
            shift = -HOUR
            if _has_hour_25_at_night(counted, today, utc):
                wall[today & (counted >= DAY)] -= DAY - _CHANGE + HOUR
            else:
                wall[later] += shift
        elif counted[today].max() + length >= DAY - HOUR and hours.tolist() == [*range(23)]:
            shift = HOUR
            wall[later] += shift
        else:
            continue
        offset[later | (day > date)] += shift
    return wall, offset


def _has_hour_25_at_night(counted: Floats, today: Bools, utc: Floats | None) -> bool:
    """Some operators call the repeated hour 25, and let the others keep their numbers."""
    counted_today = counted[today]
    in_time = counted_today if utc is None else counted_today[np.argsort(utc[today], kind="stable")]
    hours = pd.unique(in_time // HOUR).tolist()
    return hours[:4] == [0, 1, 24, 2]

"""Cells as dates and times of day, however they are spelt."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market_sim._types import Floats

DAY, HOUR = 86_400, 3600

_TIME = (
    r"\d\d?:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?: ?[AP]\.?M\.?)?|\d\d? ?[AP]\.?M\.?"
    r"|(?<=T)\d\d(?:\d\d){0,2}"
)
_STAMP = re.compile(
    rf"(?:(?P<date>[^:]{{6,32}}?)[T ,_:]{{1,3}})?(?P<time>{_TIME})"
    r" ?(?:UTC|GMT)?(?P<offset>Z|[+-]\d\d(?::?\d\d)?)? ?(?:\(?[A-Z]{1,5}\)?|\*)?"
    r"(?P<until>(?: ?[-\u2013\u2014/] ?| TO )\d.*)?",
    re.ASCII,
)
_COMPACT = re.compile(r"(\d{8})[ _]?(\d\d(?:\d\d){0,2})", re.ASCII)
_ANY_DIGIT = str.maketrans("123456789", "0" * 9)
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\W*")
_DATES = (
    "%Y-%m-%d",
    "%Y%m%d",
    "%d-%b-%Y",
    "%d-%B-%Y",
    "%b-%d-%Y",
    "%B-%d-%Y",
    "%d-%b-%y",
    "%d%b%Y",
)
_ORDERS = {False: ("%m-%d-%Y", "%m-%d-%y"), True: ("%d-%m-%Y", "%d-%m-%y")}
_EXCEL_EPOCH = -25_569  # days
_YEARS = (-300 * 365 * DAY, 300 * 365 * DAY)


class Moments(NamedTuple):
    """Each cell's date, time of day and offset from UTC, in seconds; NaN where it gives none.

    `understood` says for each cell whether it could be read. The dates are `doubtful` if they could
    also be read with day and month exchanged.
    """

    date: Floats
    time: Floats
    offset: Floats
    understood: np.ndarray
    doubtful: bool = False
    is_range: bool = False


def read_moments(cells: Sequence[Any], day_first: bool | None) -> Moments:
    dates, times, offsets, untils = _parts(cells)
    code, distinct = pd.factorize(dates)
    date, doubtful = _dates(list(distinct), day_first)
    date = date[code]
    code, distinct = pd.factorize(times)
    time = np.array([_time(text) for text in distinct])[code]
    code, distinct = pd.factorize(offsets)
    offset = np.array([_offset(text) for text in distinct])[code]
    # In "00:00-01:00" the second time ends a range: it moves on with the first.
    is_range = len(distinct) > 1 and np.ptp((-offset - time) % DAY) == 0
    understood = (np.isnan(date) == (dates == "")) & (np.isnan(time) == (times == ""))
    return Moments(
        date,
        time,
        np.full(len(cells), np.nan) if is_range else offset,
        understood & ~(np.isnan(date) & np.isnan(time)),
        doubtful,
        bool(is_range or untils.any()),
    )


def from_numbers(numbers: Floats) -> Moments | None:
    """Excel's days or times of day, Unix seconds, or digits such as 20250106."""
    none, understood = np.full(len(numbers), np.nan), np.ones(len(numbers), dtype=bool)
    low, high = numbers.min(), numbers.max()
    if low >= 0 and high <= 1 and (numbers % 1).any():
        return Moments(none, np.round(numbers * 1440) * 60, none, understood)
    if low > 20_000 and high < 80_000:
        seconds = np.round((numbers + _EXCEL_EPOCH) * 1440) * 60
    elif low > 6e8 and high < 1.95e9:
        seconds = numbers
    elif low > 1.9e7 and high < 2.2e13:
        return read_moments([f"{number:.0f}" for number in numbers], None)
    else:
        return None
    return Moments(seconds // DAY * DAY, seconds % DAY, none, understood)


def from_epoch(numbers: Floats) -> Moments | None:
    """Seconds since 1970, or their thousandths, millionths or billionths."""
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = np.round(numbers / per_second)
        if seconds.min() > 6e8 and seconds.max() < 5e9:  # the years 1989 to 2128
            none, understood = np.full(len(numbers), np.nan), np.ones(len(numbers), dtype=bool)
            return Moments(seconds // DAY * DAY, seconds % DAY, none, understood)
    return None


def range_length(cell: Any) -> float | None:
    """The seconds from the first time of day to the second, as in "00:00 - 00:15"."""
    text = _text(cell)
    ends = re.findall(r"(?<![\d:])\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?", text)
    could_be_offset = re.search(r"\d[-/.]\d.*\d ?[-+]\d\d:\d\d$", text)
    if len(ends) != 2 or could_be_offset or "+" in text:
        return None
    length = (_time(ends[1]) - _time(ends[0])) % DAY
    return length if length > 0 and length % 300 == 0 else None


def time_of_day(cell: Any) -> float | None:
    """The seconds after midnight, if the cell holds a time of day and nothing else."""
    text = _text(cell)
    seconds = _time(text) if re.fullmatch(_TIME, text, re.ASCII) else np.nan
    return None if np.isnan(seconds) else seconds


def _text(cell: Any) -> str:
    if type(cell) is not str:
        if cell == datetime(1900, 1, 1):  # how a workbook holds 24:00
            cell = timedelta(days=1)
        if isinstance(cell, timedelta):
            return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return " ".join(str(cell or "")[:80].upper().split())


def _parts(cells: Sequence[Any]) -> np.ndarray:
    """Split each cell into its date, time, offset and end of range: a row of text for each.

    Stamps that differ only in their digits split at the same places, so each shape is matched once.
    """
    texts = np.array([_text(cell) for cell in cells], dtype=object)
    shapes = "\n".join(texts).translate(_ANY_DIGIT).split("\n")
    code, distinct = pd.factorize(np.array(shapes, dtype=object))
    alike = np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code))[:-1])
    parts = np.full((4, len(texts)), "", dtype=object)
    for shape, rows in zip(distinct, alike):
        found = _STAMP.fullmatch(shape) or _COMPACT.fullmatch(shape)
        spans = map(found.span, range(1, found.re.groups + 1)) if found else [(0, len(shape))]
        for part, (start, stop) in zip(parts, spans):
            if stop > start:
                part[rows] = [text[start:stop] for text in texts[rows].tolist()]
    return parts


def _dates(texts: list[str], day_first: bool | None) -> tuple[Floats, bool]:
    """The dates in seconds, and whether the order of day and month is in doubt.

    If both orders can be read, the one is taken in which the days lie closer together.
    """
    normalised = pd.Series(
        [re.sub(r"[\s/.,-]+", "-", _WEEKDAY.sub("", t)).strip("-") for t in texts], dtype=object
    )
    normalised = normalised.where(
        normalised.str.fullmatch(r"(?=.*\d)[0-9A-Z-]{6,}") & ~normalised.str.fullmatch(r"\d{6,7}")
    )

    def read(formats: tuple[str, ...]) -> Floats:
        seconds = np.full(len(normalised), np.nan)
        for form in formats:
            unread = np.isnan(seconds) & normalised.notna().to_numpy()
            if unread.any():
                found = pd.to_datetime(normalised[unread], format=form, errors="coerce")
                whole = found.to_numpy().astype("datetime64[s]").astype(np.int64)
                seconds[unread] = np.where((whole > _YEARS[0]) & (whole < _YEARS[1]), whole, np.nan)
        return seconds

    if day_first is not None:
        return read(_ORDERS[day_first] + _DATES), False
    dotted = any(re.match(r"\d\d?\.\d", text) for text in texts)
    usual, other = (read(_ORDERS[order] + _DATES) for order in (dotted, not dotted))
    missed = np.isnan(usual).sum() - np.isnan(other).sum()
    if missed or np.isnan(usual).all():
        return other if missed > 0 else usual, False
    if dotted or np.array_equal(usual, other, equal_nan=True):
        return usual, False
    days = [np.unique(each[~np.isnan(each)]) for each in (usual, other)]
    closer = int(np.ptp(days[1]) < np.ptp(days[0]))
    running = len(days[closer]) > 1 and (np.diff(days[closer]) == DAY).all()
    return (usual, other)[closer], not running


def _time(text: str) -> float:
    fields = re.findall(r"\d\d" if text.isdigit() else r"\d+(?:[.,]\d+)?", text)
    if not fields:
        return np.nan
    hour, minute, second = (float(field.replace(",", ".")) for field in [*fields, "0", "0"][:3])
    if "M" in text:
        if hour > 12:
            return np.nan
        hour = hour % 12 + (12 if "P" in text else 0)
    seconds = round(hour * HOUR + minute * 60 + second)
    return seconds if max(minute, second) < 60 and seconds <= DAY + HOUR else np.nan


def _offset(text: str) -> float:
    if len(text) < 3:
        return 0.0 if text else np.nan
    seconds = int(text[1:3]) * HOUR + int(text[3:].lstrip(":") or 0) * 60
    return -seconds if text[0] == "-" else seconds

"""Times as saved runs of format 2 read them, so that those open with the periods that they had.

Such a run counted 1 h for each row unless its stamps were evenly spaced. What these functions
return must never change.
"""

import re

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.formats.tables.columns import Column
from market_sim.formats.tables.counts import Count
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.spacing import LONGEST_PERIOD, spacing
from market_sim.formats.tables.stamps import BEGINNING, ENDING, Stamps

PARTS = {
    "year": r"year",
    "month": r"month",
    "day": r"day",
    "minute": r"minute",
    "hour": r".*hour.*|h[reb]|.*_hr|.*period.*|time",
    "interval": r".*interval.*",
}
TIME_WORD = re.compile(
    r"time|date|stamp|snapshot|hour(?!ly)|period|interval|^(?:year|month|day|minute|mtu|h[reb])\b"
    r"|_hr$|_dt$|^opr_"
)


def has_later_counts(column: Column) -> bool:
    """Whether it spells a count in a way that format 2 did not read, such as 06-07 or H7."""
    known = r"(?i)(?:h[eb] ?)?[+-]?[\d.,]+(?:e[+-]?\d+)?[x*]?"
    return not all(re.fullmatch(known, str(cell)) for cell in column.values)


def from_counts(parts: dict[str, Count], period_hours: float | None) -> Stamps | None:
    main_count = parts.get("hour") or parts.get("interval")
    if not main_count or main_count.numbers.max() > 300:
        return None
    columns, count, name = [main_count.column], main_count.numbers, main_count.name
    most, length = count.max(), float(HOUR)
    if ("hour" not in name and re.search("period|interval", name)) or most > 25:
        usual = min((24, 48, 96, 144, 288), key=lambda periods: (periods * 25 / 24 < most, periods))
        repeated = (count == most).sum() > 1 and most < 24 and 24 % most == 0 and most >= 4
        length = HOUR * period_hours if period_hours else DAY / (most if repeated else usual)
    finer = parts.get("minute") or (parts.get("interval") if "hour" in parts else None)
    by_clock = "minute" in parts and most < 24 and not ENDING.search(name)
    from_zero = count.min() == 0 or by_clock or BEGINNING.search(name)
    wall = (count - (not from_zero)) * length
    if finer and finer.numbers.any():
        steps = finer.numbers
        columns.append(finer.column)
        wall = wall + (60 * steps if "minute" in parts else (steps - 1) * HOUR / steps.max())
    return Stamps(columns, wall, 0 * wall, False, False)


def order_and_step(seconds: Floats, dated: bool, in_order: bool) -> tuple[Ints, float | None]:
    """The rows in their order, and the length of a period if the stamps gave it."""
    order = np.arange(len(seconds))
    step, breaks = spacing(seconds, dated)
    if len(breaks) and len(seconds) > 2 and dated and not in_order:
        by_time = np.argsort(seconds, kind="stable")
        ordered = spacing(seconds[by_time], True)
        if not len(ordered.breaks):
            order = by_time
            step, breaks = ordered
    is_even = not len(breaks) and len(seconds) > 2 and step <= LONGEST_PERIOD
    return order, step if is_even else None

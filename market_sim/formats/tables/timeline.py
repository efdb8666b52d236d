"""The periods of a table: their labels, their length, and when they begin."""

from dataclasses import dataclass

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.errors import listing, warn
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.spacing import duration, spacing
from market_sim.formats.tables.stamps import Stamps
from market_sim.formats.tables.table import Table

_LONGEST = 6 * HOUR  # rows that are further apart are samples, and not periods


@dataclass(frozen=True, eq=False)
class Timeline:
    """`begins` is in seconds on the wall clock, from 1970 if `dated`; None without stamps."""

    labels: tuple[str, ...]
    period_hours: float
    basis: str  # where that length comes from, in words
    begins: Floats | None = None
    dated: bool = False
    labelled: bool = True  # or the labels only number the rows


def timeline(
    labels: tuple[str, ...],
    stamps: Stamps | None,
    rows: Ints,
    places: Table,
    stated_hours: float | None,
    in_order: bool,
) -> tuple[Timeline, Ints]:
    """The timeline of these rows, and the order in which they belong."""
    order = np.arange(len(labels))
    hours, basis = (stated_hours, "grid.period_hours") if stated_hours else (1.0, "the default")
    if stamps is None:
        return Timeline(labels, hours, basis), order
    wall = stamps.wall[rows]
    if not stamps.dated:
        wall = wall + DAY * np.r_[0, np.cumsum(np.diff(wall) < -HOUR)]
    seconds = wall - stamps.offset[rows]
    step, breaks = spacing(seconds, stamps.dated)
    if len(breaks) and len(rows) > 2 and stamps.dated and not in_order:
        by_time = np.argsort(seconds, kind="stable")
        if not len((ordered := spacing(seconds[by_time], True)).breaks):
            warn(f"{places.label}: the rows are not in order of time, and have been sorted")
            order, (step, breaks) = by_time, ordered

    assumed = f"each row counts as {duration(hours * HOUR)}"
    advice = "" if stated_hours else "; set grid.period_hours to say otherwise"
    if len(breaks) and len(rows) > 2:
        gaps = (
            f"{places.place(row, '').removeprefix(places.label).strip(', ')} ({labels[row]}) comes "
            f"{duration(seconds[row] - seconds[row - 1])} after the row before"
            for row in breaks[:10].tolist()
        )
        more = f" and {len(breaks) - 10:,} more" * (len(breaks) > 10)
        warn(f"{places.label}: uneven times: {listing(gaps, 10)}{more}. So {assumed}{advice}")
    elif len(rows) > 2 and step <= _LONGEST and not stated_hours:
        hours, basis = step / HOUR, "the time stamps"
    elif step and abs(step - hours * HOUR) > 1 and (len(rows) > 2 or step < hours * HOUR):
        warn(f"{places.label}: the rows are {duration(step)} apart, but {assumed}{advice}")
    if stamps.doubtful and len(np.unique((wall - stamps.ending) // DAY)) > 1:
        first = np.datetime64(int(wall[0]), "s").astype("datetime64[D]")
        warn(f'{places.label}: "{labels[0]}" is read as {first}; the option day_first settles it')
    begins = wall[order] - stamps.ending * hours * HOUR
    labels = tuple(labels[row] for row in order.tolist())
    return Timeline(labels, hours, basis, begins, stamps.dated and not stamps.doubtful), order

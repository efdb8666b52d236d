"""The periods of a table: their labels, their length, and when they begin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.errors import InputError, listing, warn
from market_sim.formats.tables import format_2
from market_sim.formats.tables.cadence import Cadence, are_chosen_hours, cadence
from market_sim.formats.tables.counts import PERIODS_A_DAY
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.spacing import LONGEST_PERIOD, duration, spacing
from market_sim.formats.tables.stamps import SETTLE_LENGTH, Stamps
from market_sim.formats.tables.table import Table

BY_DEFAULT, BY_KEY, BY_STAMPS = "the default", "grid.period_hours", "the time stamps"
_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class Timeline:
    """`begins` is in seconds on the wall clock, from 1970 if `dated`; None without stamps."""

    labels: tuple[str, ...]
    period_hours: float
    basis: str  # where that length comes from, in words
    begins: Floats | None = None
    dated: bool = False
    labelled: bool = True  # False if the table has no labels, and these only number the rows


def timeline(
    labels: tuple[str, ...],
    stamps: Stamps | None,
    rows: Ints,
    places: Table,
    stated_hours: float | None,
    in_order: bool,
    as_format_2: bool,
) -> tuple[Timeline, Ints]:
    """The timeline of these rows, and which of them are its periods, in order of time.

    `stated_hours` is `grid.period_hours`, if given. With `in_order` the rows are never sorted.
    """
    hours, basis = (stated_hours, BY_KEY) if stated_hours else (1.0, BY_DEFAULT)
    if stamps is None:
        return Timeline(labels, hours, basis), np.arange(len(labels))
    wall = stamps.wall[rows]
    if not stamps.dated:
        wall = wall + DAY * np.r_[0, np.cumsum(np.diff(wall) < -HOUR)]
    elif not as_format_2:
        wall = wall + _through_the_day(wall)
    seconds = wall - stamps.offset[rows]
    if as_format_2:
        order, step = format_2.order_and_step(seconds, stamps.dated, in_order)
        wall = wall[order]
    else:
        stamped = _StampedRows(seconds, stamps, labels, places)
        order, shift, step = stamped.periods(stated_hours, in_order)
        wall = wall[order] + shift
    if step and not stated_hours:
        hours, basis = step / HOUR, BY_STAMPS
    labels = tuple(labels[row] for row in order.tolist())
    if stamps.doubtful and len(np.unique((wall - stamps.ending) // DAY)) > 1:
        first = np.datetime64(int(wall[0]), "s").astype("datetime64[D]")
        warn(f'{places.label}: "{labels[0]}" is read as {first}; the option day_first settles it')
    begins = wall - stamps.ending * hours * HOUR
    return Timeline(labels, hours, basis, begins, stamps.dated and not stamps.doubtful), order


def _through_the_day(wall: Floats) -> Floats:
    """Times of day for rows that have only dates, if every date has a whole day's rows."""
    starts = np.flatnonzero(np.r_[True, np.diff(wall) != 0])
    each = np.diff(starts, append=len(wall))
    if len(each) < 2 or np.ptp(each) or each[0] not in PERIODS_A_DAY or (wall % DAY).any():
        return np.zeros(len(wall))
    return np.tile(np.arange(each[0]) * (DAY / each[0]), len(each))


@dataclass(frozen=True, eq=False)
class _StampedRows:
    seconds: Floats
    stamps: Stamps
    labels: Sequence[str]
    places: Table

    def periods(
        self, stated_hours: float | None, in_order: bool
    ) -> tuple[Ints, Floats, float | None]:
        """The rows that are periods, the shift of each onto the step, and the step if known."""
        order, found = self._in_order_of_time(in_order)
        step = self.stamps.length or self._trusted_step(found)
        if not (step or stated_hours or self._are_chosen_hours()):
            raise InputError(
                f"{self.places.label}: {self._why_length_is_unknown(order, found)}; {SETTLE_LENGTH}"
            )

        length = stated_hours * HOUR if stated_hours else step or HOUR
        counts = f"each row counts as {duration(length)}"
        counts += "" if stated_hours else "; set grid.period_hours to say otherwise"
        shift, breaks = np.zeros(len(order)), spacing(self.seconds[order], self.stamps.dated).breaks
        if found and abs(found.step - length) <= 1:
            if odd := [self._row(row) for row in np.delete(order, found.kept).tolist()]:
                between = f"between the steps of {duration(length)}"
                warn(f"{self.places.label}: left out, as {between}: {listing(odd, _MOST_NAMED)}")
            order, shift, breaks = order[found.kept], found.shift, found.breaks
        elif found and not len(breaks) and (len(order) > 2 or found.step < length):
            warn(f"{self.places.label}: the rows are {duration(found.step)} apart, but {counts}")
        if len(breaks) and len(order) > 2:
            warn(f"{self.places.label}: {self._uneven(order, breaks)}. So {counts}")
        return order, shift, step

    def _in_order_of_time(self, in_order: bool) -> tuple[Ints, Cadence | None]:
        """Rows keep their order, as typical days may have any, unless sorting gives them a step."""
        seconds, dated = self.seconds, self.stamps.dated
        order = np.arange(len(seconds))
        found = cadence(seconds, dated)
        is_even = found is not None and not len(found.breaks)
        if is_even or in_order or not dated or not (np.diff(seconds) < 0).any():
            return order, found
        if len(seconds) == 2 and seconds[0] - seconds[1] >= HOUR:
            return order, found
        # Turning a table round keeps the hour that the clocks repeat in one piece.
        for other in (order[::-1], np.argsort(seconds, kind="stable")):
            when_sorted = cadence(seconds[other], dated)
            if when_sorted and (
                not len(when_sorted.breaks) or not (found or self._are_chosen_hours())
            ):
                warn(
                    f"{self.places.label}: the rows are not in order of time, and have been sorted"
                )
                return other, when_sorted
        return order, found

    def _trusted_step(self, found: Cadence | None) -> float | None:
        """Rows more than an hour apart may be samples, unless they are three or more and even."""
        if found is None or found.step > LONGEST_PERIOD:
            return None
        if len(found.kept) < 3:
            return found.step if found.step < HOUR else None
        return found.step if found.step <= HOUR or not len(found.breaks) else None

    def _are_chosen_hours(self) -> bool:
        seconds = self.seconds
        if self.stamps.dated and not (seconds % DAY).any():  # dates alone name no hour
            return len(seconds) == 1 or (len(seconds) == 2 and float(np.ptp(seconds)) > DAY)
        if not self.stamps.dated and len(seconds) <= 3:  # one hour may stand for several cases
            return not (np.diff(seconds) % HOUR).any() or are_chosen_hours(seconds)
        return are_chosen_hours(seconds)

    def _why_length_is_unknown(self, order: Ints, found: Cadence | None) -> str:
        if found:
            return f"rows that are {duration(found.step)} apart could be periods or chosen hours"
        return self._uneven(order, spacing(self.seconds[order], self.stamps.dated).breaks, 3)

    def _uneven(self, order: Ints, breaks: Ints, most: int = _MOST_NAMED) -> str:
        def gap(row: int, before: int) -> str:
            apart = self.seconds[row] - self.seconds[before]
            if not apart:
                return f"{self._row(row)} has the time of the row before"
            way = "after the row before" if apart > 0 else "earlier than the row before"
            return f"{self._row(row)} comes {duration(abs(apart))} {way}"

        gaps = (gap(order[at], order[at - 1]) for at in breaks[:most].tolist())
        more = f" and {len(breaks) - most:,} more" if len(breaks) > most else ""
        return f"uneven times: {listing(gaps, most)}{more}"

    def _row(self, row: int) -> str:
        place = self.places.place(row, "").removeprefix(self.places.label).strip(", ")
        return f"{place} ({self.labels[row]})"

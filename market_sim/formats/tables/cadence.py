"""The step that a series keeps to, though it may have gaps and a few odd rows."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.spacing import spacing

FEW_HOURS = 24
_MOST_OFF_STEP = 0.2  # the share of rows that may lie between the steps, or repeat a time
_JITTER = 10  # seconds by which a stamp may miss its minute


class Cadence(NamedTuple):
    step: float  # in seconds
    kept: Ints  # the rows that are periods: all but those between the steps
    shift: Floats  # for each of these, the seconds that move its stamp onto the step
    breaks: Ints  # among the kept rows, those that do not come one step after the row before


def cadence(seconds: Floats, dated: bool) -> Cadence | None:
    """None if most rows keep to no one step, or if the step changes within the table."""
    step, breaks = spacing(seconds, dated)
    if step and not len(breaks):
        return Cadence(step, np.arange(len(seconds)), np.zeros(len(seconds)), breaks)
    minutes = np.round(seconds / 60) * 60
    is_coarse = step >= 2 * 60 - _JITTER
    rounded = np.where(is_coarse & (abs(seconds - minutes) <= _JITTER), minutes, seconds)
    steps = np.diff(rounded)
    if not (steps > 0).any():
        return None
    step = _commonest(steps[steps > 0])
    if _changes_step(steps, step):
        return None

    phase = _commonest(rounded % step)
    nearest = phase + step * np.round((rounded - phase) / step)
    is_off_step = rounded != nearest
    # A row between the steps is kept if it stands in for a row that is missing.
    stand_ins = np.flatnonzero(is_off_step & ~np.isin(nearest, rounded[~is_off_step]))
    stand_ins = stand_ins[np.unique(nearest[stand_ins], return_index=True)[1]]
    kept = np.union1d(np.flatnonzero(~is_off_step), stand_ins)
    found, breaks = spacing(nearest[kept], dated)
    repeats = int((nearest[kept][breaks] == nearest[kept][breaks - 1]).sum())
    if dated:
        breaks = breaks[~_skips_leap_day(nearest[kept], breaks, step)]
    if found != step or 2 * len(breaks) >= len(kept) - 1 or (repeats and step != HOUR):
        return None
    if is_off_step.sum() + repeats > _MOST_OFF_STEP * len(seconds):
        return None
    return Cadence(step, kept, (nearest - seconds)[kept], breaks)


def are_chosen_hours(seconds: Floats) -> bool:
    """Whether these are a few moments an hour or more apart, and not a series with a step."""
    steps = abs(np.diff(seconds))
    if len(seconds) > FEW_HOURS or (np.diff(np.sort(seconds)) < HOUR).any():
        return False
    if len(steps) < 3:
        return True
    usual = _commonest(steps)
    if usual == HOUR:
        return True
    times = int((steps == usual).sum())
    return times < 3 or 2 * times <= len(steps)


def _commonest(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(counts)])


def _changes_step(steps: Floats, usual: float) -> bool:
    """Whether some stretch keeps to another step, as when hours give way to quarter hours."""
    others = np.flatnonzero((steps != usual) & (steps > 0))
    stretches = zip(steps[others].tolist(), (others - np.arange(len(others))).tolist())
    for (step, _), stretch in groupby(stretches):
        # An odd row halfway makes two equal steps, and a row that is missing makes one.
        by_chance = 3 if step < usual else 1 if step == HOUR else 2
        if len(list(stretch)) > by_chance:
            return True
    return False


def _skips_leap_day(seconds: Floats, breaks: Ints, step: float) -> np.ndarray:
    """For each break, whether it is only 29 February, which years of 8,760 hours leave out."""
    before, after = seconds[breaks - 1], seconds[breaks]
    middle = ((before + after) / 2).astype("datetime64[s]")
    on_leap_day = np.char.endswith(np.datetime_as_string(middle, "D"), "-02-29")
    return on_leap_day & (after - before == DAY + step)

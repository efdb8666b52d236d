"""How far apart time stamps are, when clocks may change between them."""

from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.formats.tables.moments import DAY, HOUR

LONGEST_PERIOD = 6 * HOUR  # rows that are further apart may be samples, and not periods

# One for each calendar of clock changes in wide use.
_ZONES = (
    *("America/New_York", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Europe/Berlin", "Africa/Cairo", "Asia/Jerusalem", "Australia/Sydney", "Pacific/Auckland"),
)


class Spacing(NamedTuple):
    step: float  # the usual one, in seconds; zero if there is none
    breaks: Ints  # the rows that do not come one step after the row before


@cache
def clocks_change(day: int) -> bool:
    """Whether the clocks change somewhere in the night before this day, counted from 1970."""
    noon = datetime(1970, 1, 1, 12) + timedelta(days=day)
    zones = map(ZoneInfo, _ZONES)
    return any(zone.utcoffset(noon) != zone.utcoffset(noon - timedelta(days=1)) for zone in zones)


def spacing(seconds: Floats, dated: bool) -> Spacing:
    """The step that leaves the fewest breaks. An hour more or less as clocks change is no break."""
    steps = np.diff(seconds)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)

    def with_step(step: float) -> Spacing:
        is_break, changed = steps != step, set[int]()
        for row in np.flatnonzero((np.abs(steps - step) == HOUR) & dated):
            days = {int(second // DAY) for second in seconds[row : row + 2]} - changed
            if found := set(filter(clocks_change, days)):
                is_break[row] = False
                changed |= found
        return Spacing(step, np.flatnonzero(is_break) + 1)

    likely = sizes[np.argsort(-counts, kind="stable")[:2]].tolist() or [0.0]
    found = with_step(likely[0])
    if len(found.breaks):
        found = min(found, with_step(likely[-1]), key=lambda each: len(each.breaks))
    return found if found.step else Spacing(0.0, np.arange(1, len(seconds)))


def duration(seconds: float) -> str:
    return f"{seconds / HOUR:g} h" if abs(seconds) >= HOUR else f"{seconds / 60:g} min"

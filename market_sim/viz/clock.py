"""The time axis of a day's pictures."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter, MaxNLocator

from market_sim._types import Floats
from market_sim.scenarios.market import Market
from market_sim.viz import style

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCK_STEPS = (1 / 12, 0.25, 0.5, 1, 2, 3, 6, 12, 24)
_MOST_TICKS = 8


def time_axis(ax: Axes, market: Market) -> Floats:
    """Label the horizontal axis, and return where each period begins on it, in hours."""
    day, length = market.day, market.period_hours
    evenly_spaced = length * np.arange(len(market.hours), dtype=np.float64)
    # Without time stamps, or with ones that jump back by over an hour, periods go by their labels.
    if day is None or day.begins is None or (np.diff(day.begins) < -3600).any():
        ticks = range(0, len(evenly_spaced), math.ceil(len(evenly_spaced) / _MOST_TICKS))
        ax.set_xticks(evenly_spaced[ticks], [style.text(market.hours[tick], 10) for tick in ticks])
        ax.set_xlabel("Hour" if length == 1 else f"Period of {length:g} h")
        return evenly_spaced
    # When the clocks go back, both copies of the repeated hour are drawn at the same place.
    hours = np.maximum.accumulate(day.begins) / 3600
    span = hours[-1] - hours[0] + length
    if day.dated and span > 26:
        locator = AutoDateLocator(maxticks=_MOST_TICKS + 2)
        days = locator.tick_values(*(_EPOCH + timedelta(hours=end) for end in hours[[0, -1]]))
        days = [tick for tick in days if hours[0] <= 24 * (tick - date2num(_EPOCH)) <= hours[-1]]
        words = ConciseDateFormatter(locator).format_ticks(days)
        ax.set_xticks(24 * (np.array(days) - date2num(_EPOCH)), words)
        ax.set_xlabel(f"Time, from {_at(hours[0]):%Y-%m-%d}")
        return hours
    step = next((step for step in _CLOCK_STEPS if span / step <= _MOST_TICKS), None)
    if step:
        ax.set_xticks(step * np.arange(np.ceil(hours[0] / step), (hours[0] + span) / step + 1e-9))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: f"{_at(at):%H:%M}"))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: f"{at - hours[0]:,.0f} h"))
    ax.set_xlabel(f"Time on {_at(hours[0]):%Y-%m-%d}" if day.dated else "Time")
    return hours


def _at(hours: float) -> datetime:
    return _EPOCH + timedelta(minutes=round(60 * hours))

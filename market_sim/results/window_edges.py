"""Ramps hold within a window. This finds those that are exceeded from one window to the next."""

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.errors import listing
from market_sim.grid.periods import Periods
from market_sim.results.period_arrays import PeriodArrays
from market_sim.scenarios.market import Market

_ROUNDING = 1e-6  # of a bus's usual load


def broken_ramps(market: Market, arrays: PeriodArrays) -> str:
    """A sentence on them, or nothing if all are kept."""
    grid, day = market.grid, market.day
    starts = np.array([window.span.start for window in arrays.summaries[1:]], dtype=np.intp)
    starts = starts[arrays.converged[starts] & arrays.converged[starts - 1]]
    if day is None or not len(starts) or not market.ties_periods:
        return ""
    units, links = grid.generators, grid.links
    excess = np.hstack(
        [
            _excess(day, "generators", units.ramp_up, units.ramp_down, arrays.output, starts),
            _excess(day, "links", links.ramp_up, links.ramp_down, arrays.transfer, starts),
        ]
    )
    broken = excess > _ROUNDING * grid.usual_power[np.r_[units.bus, links.start]]
    if not broken.any():
        return ""
    names, worst = units.names + links.names, np.where(broken, excess, 0.0)
    ranked = np.argsort(-worst.max(axis=0), kind="stable")[: broken.any(axis=0).sum()]
    when, edges = market.hours[starts[worst.max(axis=1).argmax()]], broken.any(axis=1).sum()
    return (
        f"The ramp of {listing((names[own] for own in ranked), 3)} is exceeded at the edge of "
        f"{edges:,} window{'s' * int(edges > 1)}, by up to {worst.max():,.4g} MW at {when}. Ramps "
        "hold only within a window; a longer grid.window has fewer edges."
    )


def _excess(
    day: Periods, part: str, up: Floats, down: Floats, power: Floats, starts: Ints
) -> Floats:
    """By edge and member, the MW by which the step into a window is beyond the ramp."""
    step = power[starts] - power[starts - 1]
    most_rise = day.by_period(part, "ramp_up", up)[starts]
    most_fall = day.by_period(part, "ramp_down", down)[starts]
    return np.maximum(step - most_rise, -step - most_fall)

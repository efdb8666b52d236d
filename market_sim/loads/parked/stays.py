"""Fleets, and the periods of a window in which each of their stays can charge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from market_sim._reductions import totals
from market_sim._types import Bools, Floats, Ints
from market_sim.grid.periods import Periods

_INSTANT = 1e-6  # hours


@dataclass(frozen=True, eq=False)
class Fleets:
    names: tuple[str, ...]
    bus: Ints  # position among the system's own buses
    energy: Floats  # MWh for each stay
    power: Floats
    arrive: Floats
    leave: Floats

    def since_arrival(self, clock: Floats) -> Floats:
        """Hours, by period and fleet."""
        return (clock[:, None] - self.arrive + _INSTANT) % 24

    def present(self, clock: Floats) -> Bools:
        """Cars that leave when they arrive stay all day."""
        return self.since_arrival(clock) < 24 - (self.arrive - self.leave) % 24

    def stay_periods(self, periods: Periods) -> Floats:
        """How many a whole stay has; or all that there are, in a horizon of less than a day."""
        count = min(len(periods.clock), max(1, int(np.ceil(24 / periods.hours - 1e-9))))
        clock = (
            periods.clock
            if count == len(periods.clock)
            else periods.clock[0] + periods.hours * np.arange(count)
        )
        return self.present(clock).sum(axis=0).astype(float)


class Stays(NamedTuple):
    """An entry for each period and fleet that can charge, and what each stay needs."""

    period: Ints
    fleet: Ints
    stay: Ints
    need: Floats  # MW summed over the stay's periods

    @classmethod
    def of(cls, fleets: Fleets, periods: Periods, span: range) -> "Stays":
        """A stay that the window's end cuts continues at its start. One that the window still
        holds only a part of needs that share of its energy."""
        clock, whole = periods.clock[span.start : span.stop], fleets.stay_periods(periods)
        since, present = fleets.since_arrival(clock), fleets.present(clock)
        begins = np.diff(since, axis=0, prepend=since[:1]) < -1 - _INSTANT
        if periods.hours >= 23:
            begins[1:] = True
        number = begins.cumsum(axis=0)
        cut = present[0] & (since[0] > periods.hours) & (number[-1] > 0)
        number = np.where(cut & (number == number[-1]), 0, number)
        period, fleet = np.nonzero(present)
        keys, stay = np.unique(number[period, fleet] * len(whole) + fleet, return_inverse=True)
        own, length = keys % len(whole), totals(stay, np.ones(len(stay)), len(keys))
        # An hour more or less, when the clocks change, is still one stay.
        same = (np.abs(length - whole[own]) * periods.hours <= 1) & (
            len(span) * periods.hours >= 23
        )
        need = (
            fleets.energy[own]
            / periods.hours
            * np.where(same, 1.0, length / np.maximum(whole[own], 1))
        )
        return cls(period, fleet, stay, np.minimum(need, length * fleets.power[own]))

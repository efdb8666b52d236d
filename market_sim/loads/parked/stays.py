"""Parked fleets and their stays. A stay lasts from one arrival until the cars next leave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from market_sim._types import Bools, Floats, Ints
from market_sim.grid.periods import Periods
from market_sim.loads.protocol import Window

_INSTANT = 1e-6  # hours


@dataclass(frozen=True, eq=False)
class ParkedFleets:
    names: tuple[str, ...]
    bus: Ints  # position among the system's own buses
    vehicles: Floats
    energy_kwh: Floats  # for each car and stay
    charger_kw: Floats
    arrive: Floats  # clock hours
    leave: Floats
    vehicle_scale: float

    @property
    def energy(self) -> Floats:
        """MWh for each stay of the whole fleet."""
        return self.vehicle_scale * self.vehicles / 1000 * self.energy_kwh

    @property
    def power(self) -> Floats:
        """MW of all the fleet's chargers."""
        return self.vehicle_scale * self.vehicles / 1000 * self.charger_kw

    @property
    def duration(self) -> Floats:
        """Hours. Cars that leave when they arrive stay all day."""
        return 24 - (self.arrive - self.leave) % 24

    def since_arrival(self, clock: Floats) -> Floats:
        """Hours, by period and fleet."""
        return (clock[:, None] - self.arrive + _INSTANT) % 24

    def present(self, clock: Floats) -> Bools:
        return self.since_arrival(clock) < self.duration

    def stay_periods(self, periods: Periods) -> Floats:
        """By fleet, the periods of a whole stay, or all that a market shorter than a day holds."""
        periods_in_a_day = max(1, int(np.ceil(24 / periods.hours - 1e-9)))
        clock = periods.clock
        if periods_in_a_day < len(clock):
            clock = clock[0] + periods.hours * np.arange(periods_in_a_day)
        return self.present(clock).sum(axis=0).astype(float)

    def partly_held(self, periods: Periods) -> list[str]:
        """In a market of less than a day, the fleets whose stay lies partly outside it."""
        missing = self.duration / periods.hours - self.stay_periods(periods)
        cut = _is_short(periods) & (missing >= 1 - _INSTANT) & (self.energy > 0)
        return [self.names[fleet] for fleet in np.flatnonzero(cut)]


class Stays(NamedTuple):
    """The first four arrays have an entry for each period in which a fleet is parked."""

    period: Ints
    fleet: Ints
    stay: Ints
    since_arrival: Floats  # hours
    need: Floats  # by stay: MW summed over its periods
    window: Window
    horizon: Floats | None  # the clock hours of all periods, if these make less than a day

    @classmethod
    def of(cls, fleets: ParkedFleets, periods: Periods, span: range) -> "Stays":
        """A stay within the window needs its whole energy, and a part of one its share.

        The stay that the window's end cuts continues in the one that its start cuts, if the two
        are different parts of a stay. In a window of whole days they make exactly one.
        """
        clock, hours = periods.clock[span.start : span.stop], periods.hours
        since, present = fleets.since_arrival(clock), fleets.present(clock)
        day = _day_of_arrival(since, hours)
        # The periods of a stay before the window's first, and after its last.
        before = present[0] * np.floor(since[0] / hours)
        after = present[-1] * (np.ceil((fleets.duration - since[-1]) / hours) - 1)
        # If the two cut stays are joined, these periods between them are missing.
        between = np.round((since[0] - since[-1]) / hours) - 1
        joined = (before > 0) & (after > 0) & (day[-1] > 0) & (since[0] > since[-1] + _INSTANT)
        day = np.where(joined & (day == day[-1]), 0, day)

        period, fleet = np.nonzero(present)
        fleet_count = len(fleets.names)
        keys, stay = np.unique(day[period, fleet] * fleet_count + fleet, return_inverse=True)
        stay_day, stay_fleet = np.divmod(keys, fleet_count)
        is_first, is_last = stay_day == 0, stay_day == day[-1, stay_fleet]

        # By stay, its periods inside the window and outside it.
        inside = np.bincount(stay)
        outside = np.where(is_first, before[stay_fleet], 0) + np.where(
            is_last, after[stay_fleet], 0
        )
        outside = np.where(
            is_first & joined[stay_fleet], np.maximum(between, 0)[stay_fleet], outside
        )
        short = _is_short(periods)
        whole = fleets.stay_periods(periods)[stay_fleet] if short else inside + outside
        need = fleets.energy[stay_fleet] / hours * inside / whole
        need = np.minimum(need, inside * fleets.power[stay_fleet])
        horizon = periods.clock if short else None
        return cls(period, fleet, stay, since[period, fleet], need, Window(clock, hours), horizon)


def _is_short(periods: Periods) -> bool:
    """Whether all periods make less than a day. One that the clocks cut to 23 hours is a day."""
    hours = len(periods.clock) * periods.hours
    on_the_clock = (periods.clock[-1] - periods.clock[0]) % 24 + periods.hours
    return bool(hours < 24 - _INSTANT and not (hours >= 23 and on_the_clock >= 24 - _INSTANT))


def _day_of_arrival(since: Floats, hours: float) -> Ints:
    """By period and fleet, how often the cars have arrived again since the first period."""
    step = np.diff(since, axis=0, prepend=since[:1])
    # When the clocks go back, the hours since arrival fall by up to one, or pass back through zero.
    arrived_again, arrival_undone = step < -1 - _INSTANT, step > 23 + _INSTANT
    arrivals = arrived_again.astype(int) - arrival_undone
    if hours >= 23:
        arrivals[1:] = 1
    return np.maximum(arrivals.cumsum(axis=0), 0)

"""Whether parked cars get their energy, in the cheapest periods.

The stays are found again here, by walking the clock, so that a fault in stays.py cannot hide.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.loads.parked.stays import ParkedFleets
from market_sim.loads.protocol import Response, Scales, Window
from market_sim.loads.reported_costs import cost_residual

_NEGLIGIBLE = 1e-7  # of a stay's power
_INSTANT = 1e-6  # hours


@dataclass
class _Stay:
    periods: list[int] = field(default_factory=list)
    first: float = 0.0  # hours from the cars' arrival to its first period
    last: float = 0.0  # and to its last
    outside: int = 0  # its periods that the window does not hold


def residuals(
    fleets: ParkedFleets,
    window: Window,
    horizon: Floats | None,
    response: Response,
    price: Floats,
    scales: Scales,
) -> list[Residual]:
    """`horizon` has the clock hours of a market of less than a day, in which each fleet gets the
    energy of one stay. For a longer market it is None."""
    hours, periods = window.period_hours, len(window.clock)
    charging_mw = response.details["charging_mw"].reshape(periods, -1)
    cars = fleets.vehicles * fleets.vehicle_scale
    stay_mwh, charger_mw = cars * fleets.energy_kwh / 1000, cars * fleets.charger_kw / 1000
    price, price_scale = price.reshape(periods, -1), scales.price.reshape(periods, -1)
    allowed_mw, at_bus = np.zeros(charging_mw.shape), np.zeros(price.shape)
    gain, movable = np.zeros((2, *charging_mw.shape))
    missing_mw, needed_mw = [], []
    for fleet, (bus, power) in enumerate(zip(fleets.bus.tolist(), charger_mw.tolist())):
        arrive, leave = float(fleets.arrive[fleet]), float(fleets.leave[fleet])
        at_bus[:, bus] += charging_mw[:, fleet]
        in_horizon = 0
        if horizon is not None:
            in_horizon = sum(len(stay.periods) for stay in _stays(arrive, leave, horizon, hours))
        for stay in _stays(arrive, leave, window.clock, hours):
            drawn, paid = charging_mw[stay.periods, fleet], price[stay.periods, bus]
            share = len(drawn) / (in_horizon or len(drawn) + stay.outside)
            need = min(share * stay_mwh[fleet] / hours, len(drawn) * power)
            missing_mw.append(drawn.sum() - need)
            needed_mw.append(need)
            size = max(min(need, power), 1e-300)
            cheapest_with_room = paid[power - drawn > _NEGLIGIBLE * size].min(initial=np.inf)
            allowed_mw[stay.periods, fleet] = power
            gain[stay.periods, fleet] = np.maximum(paid - cheapest_with_room, 0.0)
            movable[stay.periods, fleet] = drawn / size
    beyond_charger = (charging_mw - np.clip(charging_mw, 0.0, allowed_mw)).ravel()
    return [
        Residual.of(
            "energy accounted for",
            np.r_[missing_mw, beyond_charger],
            "MW",
            np.r_[needed_mw, np.tile(charger_mw, periods)],
        ),
        Residual.of("load matches charging", response.load_mw - at_bus.ravel(), "MW", scales.load),
        Residual.of("cars' gain from waiting", gain, "$/MWh", price_scale[:, fleets.bus], movable),
        cost_residual(response, 0.0, [0.0], float(scales.price @ scales.load)),
    ]


def _stays(arrive: float, leave: float, clock: Floats, hours: float) -> list[_Stay]:
    """One fleet's stays in the periods that begin at the hours of `clock`."""
    duration = (leave - arrive) % 24 or 24.0
    by_day: dict[int, _Stay] = {}
    day, earlier = 0, math.nan
    for period, hour in enumerate(clock.tolist()):
        parked_for = (hour - arrive + _INSTANT) % 24
        if period and (hours >= 23 or parked_for < earlier - 1 - _INSTANT):
            day += 1
        elif day and parked_for > earlier + 23 + _INSTANT:  # the clocks went back over the arrival
            day -= 1
        earlier = parked_for
        if parked_for < duration:
            stay = by_day.setdefault(day, _Stay(first=parked_for))
            stay.periods.append(period)
            stay.last = parked_for
    stays = list(by_day.values())
    cut_before = cut_after = 0
    if stays and 0 in stays[0].periods:
        cut_before = math.floor(stays[0].first / hours)
        stays[0].outside += cut_before
    if stays and len(clock) - 1 in stays[-1].periods:
        cut_after = math.ceil((duration - stays[-1].last) / hours) - 1
        stays[-1].outside += cut_after
    if len(stays) > 1 and cut_before and cut_after and stays[-1].last + _INSTANT < stays[0].first:
        # The stay that the window's end cuts continues in the one that its start cuts.
        evening, morning = stays.pop(), stays[0]
        morning.periods += evening.periods
        morning.outside = max(round((morning.first - evening.last) / hours) - 1, 0)
    return stays

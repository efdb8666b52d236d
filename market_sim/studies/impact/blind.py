"""What a system draws if it is told one flat price, whatever the bus and the period."""

from typing import NamedTuple

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.errors import SolverError
from market_sim.loads.protocol import PriceSignal, Response
from market_sim.loads.system import LoadSystem
from market_sim.loads.windows import over_window
from market_sim.scenarios.market import Market
from market_sim.studies.value import flat_response, full_response

# As shares of the price: just enough to break a tie between periods, and then one between buses.
_FOR_EACH_PERIOD, _FOR_CROWDING = 1e-6, 1e-7
_TOLERANCE = 1e-13


class Blind(NamedTuple):
    load_mw: Floats  # by period, and by the system's own buses
    disutility: float  # $


def blind_response(market: Market, name: str, price: float) -> Blind:
    system, day = market.taking_prices().loads[name], market.day
    if day and (habit := system.ignoring_prices(day)):
        responses = [habit]
    else:
        windows = [over_window(system, day, span) for span in day.windows] if day else [system]
        counts = [len(span) for span in day.windows] if day else [1]
        responses = [_at_one_price(name, *own, price) for own in zip(windows, counts)]
    return Blind(
        np.concatenate([own.load_mw for own in responses]).reshape(-1, len(system.buses)),
        market.period_hours * sum(own.disutility for own in responses),
    )


def blind_load(market: Market, name: str, price: float) -> Floats:
    return blind_response(market, name, price).load_mw


def _at_one_price(name: str, system: LoadSystem, periods: int, price: float) -> Response:
    """Of equally good answers, the earliest; and of those, the one spread most evenly by bus."""
    flat, level = np.full(periods * len(system.buses), price), max(abs(price), 1.0)
    response = flat_response(system, flat)
    if not np.isfinite(response.load_mw).all():
        raise SolverError(f"at ${price:,.2f}/MWh the demand of {name} has no limit")
    if len(flat) == 1 or not response.load_mw.any():
        return response
    later = system.ties_periods * np.repeat(np.arange(periods), len(system.buses))
    slope = np.full(len(flat), _FOR_CROWDING * level / largest(response.load_mw))
    tilted = flat + _FOR_EACH_PERIOD * level * later
    response = full_response(system, PriceSignal(tilted, slope, 0 * flat, _TOLERANCE, response))
    # Asked again at the true price, the system undoes what the tilt did to choices that do not tie.
    return full_response(system, PriceSignal(flat, slope, response.load_mw, _TOLERANCE, response))

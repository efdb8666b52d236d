"""What a system draws if it is told one flat price, whatever the bus and the period."""

import numpy as np

from market_sim._types import Floats
from market_sim.errors import SolverError
from market_sim.loads.protocol import Response
from market_sim.loads.windows import over_window
from market_sim.scenarios.market import Market
from market_sim.studies.value import flat_response

_TIE_BREAK = 1e-8  # of the price, for each period: enough to prefer the earliest, and no more


def blind_responses(market: Market, name: str, price: float) -> dict[range, Response]:
    """By window."""
    system, day = market.taking_prices().loads[name], market.day
    responses = {}
    for span in day.windows if day else [range(1)]:
        own = over_window(system, day, span) if day else system
        later = system.ties_periods * _TIE_BREAK * max(abs(price), 1.0) * np.arange(len(span))
        responses[span] = flat_response(own, np.repeat(price + later, len(system.buses)))
        if not np.isfinite(responses[span].load_mw).all():
            raise SolverError(f"at ${price:,.2f}/MWh the demand of {name} has no limit")
    return responses


def blind_load(market: Market, name: str, price: float) -> Floats:
    """By period, and by the system's own buses."""
    loads = [own.load_mw for own in blind_responses(market, name, price).values()]
    return np.concatenate(loads).reshape(-1, len(market.loads[name].buses))

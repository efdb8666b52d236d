"""A table of hourly loads, cleared hour by hour."""

from typing import Any

from tqdm import tqdm

from market_sim.clearing.simulation import clear
from market_sim.errors import InputError
from market_sim.results.day import Day
from market_sim.scenarios.market import Market


def clear_day(
    market: Market, update: str = "proximal", *, progress: bool = False, **settings: Any
) -> Day:
    """Clear each row of `grid.hours`, starting from the last hour that converged."""
    if not market.hours:
        raise InputError(f"{market.name}: has no grid.hours")
    results, start = [], None
    hours = range(len(market.hours))
    for hour in tqdm(
        hours, "Clearing", unit=" hours", disable=None if progress else True, leave=False
    ):
        results.append(clear(market.at_hour(hour), update, start=start, **settings))
        start = results[-1] if results[-1].converged else start
    return Day(market, tuple(results))

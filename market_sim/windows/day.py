"""Runs the clearing loop on each window of a market."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from market_sim.clearing.rules import known_rule
from market_sim.clearing.simulation import clear, clear_against
from market_sim.results.day import Day
from market_sim.results.outcome import Outcome
from market_sim.results.result import Result
from market_sim.results.run import LONG
from market_sim.results.settings import Settings
from market_sim.scenarios.market import Market
from market_sim.windows.checkpoint import open_checkpoint
from market_sim.windows.horizon import over_windows


def clear_day(
    market: Market,
    update: str = "proximal",
    *,
    progress: bool = False,
    jobs: int | None = None,
    resume: str | PathLike[str] | None = None,
    **settings: Any,
) -> Day:
    """Clear each window as one market.

    If nothing ties the periods together, each is a window, and starts from the prices of the last.

    Args:
        jobs: The number of processes for a long horizon; by default one for each core.
        resume: A folder in which a long run keeps the windows that it has finished. A run that
            finds some there goes on from them.
    """
    checked = Settings.of(update=known_rule(update), **settings).model_dump()
    solve = partial(_clear_window, checked)
    if resume is None or len(market.hours) <= LONG:
        return over_windows(market, solve, jobs=jobs, progress=progress)
    with open_checkpoint(Path(resume), market, checked) as checkpoint:
        return over_windows(market, solve, jobs=jobs, progress=progress, checkpoint=checkpoint)


def clear_market(
    market: Market,
    central: Callable[[], Outcome] | None = None,
    /,
    *,
    jobs: int | None = None,
    resume: str | PathLike[str] | None = None,
    **settings: Any,
) -> Result | Day:
    """Clear any market: `clear_day` if it has `grid.hours`, and `clear` if not.

    A caller that needs the central solution too passes `central`, which gives it. The check of a
    market without `grid.hours` then calls that, and does not solve the same program again.
    """
    if market.day:
        return clear_day(market, jobs=jobs, resume=resume, **settings)
    return clear_against(central, market, **settings) if central else clear(market, **settings)


def _clear_window(settings: dict[str, Any], window: Market, start: Result | None) -> Result:
    return clear(window, start=start, **settings)

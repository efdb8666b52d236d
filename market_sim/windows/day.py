"""A market of many periods, cleared window by window."""

from contextlib import nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from market_sim.clearing.rules import known_rule
from market_sim.clearing.simulation import clear
from market_sim.results.day import LONG, Day
from market_sim.results.result import Result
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
    """Clear each window as one market; or, if nothing ties its periods, each from the one before.

    Args:
        jobs: Processes for a long horizon; by default one for each core.
        resume: A folder in which a long run keeps what it has finished, and goes on from that.
    """
    checked = Settings.of(update=known_rule(update), **settings).model_dump()
    keeps = resume is not None and len(market.hours) > LONG
    with open_checkpoint(Path(resume or ""), market, checked) if keeps else nullcontext() as kept:
        return over_windows(
            market, partial(_clear, checked), jobs=jobs, progress=progress, checkpoint=kept
        )


def _clear(settings: dict[str, Any], window: Market, start: Result | None) -> Result:
    return clear(window, start=start, **settings)

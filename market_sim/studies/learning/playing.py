"""Makes the PettingZoo environment, if the extra that it needs is installed."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from market_sim.errors import InputError
from market_sim.scenarios.market import Market

if TYPE_CHECKING:
    from market_sim.studies.learning.environment import MarketEnv


def parallel_env(
    market: Market,
    players: Iterable[str] | None = None,
    *,
    most_mw: float | None = None,
    **settings: Any,
) -> "MarketEnv":
    """A PettingZoo parallel environment in which each step is a day.

    It can be pickled and copied at any time. A copy made in mid-episode plays the days so far again
    before its first step, and then goes on as the original does.

    Args:
        players: `system.member`, or a system for all its members; by default every company and
            parked fleet. Any other system is played whole, by the prices that it is told.
        most_mw: What an action of 1 draws, for a member whose load has no limit of its own.
        settings: Those of `learn`. Without a `dispersion`, drivers reach their own equilibrium.
    """
    if not find_spec("pettingzoo"):
        raise InputError('the environment needs the rl extra: pip install ".[rl]"')
    from market_sim.studies.learning.environment import MarketEnv

    return MarketEnv(market, [players] if isinstance(players, str) else players, most_mw, settings)

"""The central programs and the bare dispatch, for one period or for many."""

from functools import partial
from typing import Any

from market_sim.checks import central
from market_sim.loads.protocol import Objective
from market_sim.results.result import Result
from market_sim.scenarios.market import Market


def solve_central(market: Market, objective: Objective = "equilibrium") -> Any:
    """Solve the whole market as one program: a `Result`, or for many periods a day.

    `equilibrium` is P_GCE of Theorem 1: the least C(g) + Phi(x), or for a game without a
    potential the variational inequality of Theorem 3. `welfare` is P_SWM of Lemma 1: the least
    C(g) + Phi^SW(x). The optimum is certified as the equilibrium under its corrective charges.
    """
    if not market.hours:
        return central.solve_central(market, objective)
    from market_sim.windows.horizon import over_windows

    return over_windows(market, partial(_solve, objective))


def dispatch(market: Market) -> Any:
    """The economic dispatch (6) of the stationary load alone: a `Result`, or a day."""
    if not market.hours:
        return central.dispatch(market)
    from market_sim.windows.horizon import over_windows

    return over_windows(market.without(*market.loads), _dispatch)


def _solve(objective: Objective, window: Market, start: Result | None) -> Result:
    return central.solve_central(window, objective)


def _dispatch(window: Market, start: Result | None) -> Result:
    return central.dispatch(window)

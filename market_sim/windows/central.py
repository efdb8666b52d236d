"""The central programs and the dispatch without flexible loads, for any number of periods."""

from functools import partial
from typing import Any

from market_sim.checks import central
from market_sim.loads.protocol import Objective
from market_sim.results.result import Result
from market_sim.scenarios.market import Market
from market_sim.windows.horizon import solve_market


def solve_central(market: Market, objective: Objective = "equilibrium") -> Any:
    """Solve each window of the market as one program: a `Result`, or for many periods a day.

    `equilibrium` is P_GCE of Theorem 1: the least C(g) + Phi(x), or for a game without a
    potential the variational inequality of Theorem 3. `welfare` is P_SWM of Lemma 1: the least
    C(g) + Phi^SW(x). The optimum is certified as the equilibrium under its corrective charges.
    """
    return solve_market(market, partial(_solve_window, objective))


def dispatch(market: Market) -> Any:
    """The economic dispatch (6) of the stationary load alone: a `Result`, or a day."""
    return solve_market(market.without(*market.loads), _dispatch_window)


def _solve_window(objective: Objective, window: Market, start: Result | None) -> Result:
    return central.solve_central(window, objective)


def _dispatch_window(window: Market, start: Result | None) -> Result:
    return central.dispatch(window)

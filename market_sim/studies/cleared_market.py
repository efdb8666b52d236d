"""The equilibrium that a study starts from."""

from collections.abc import Iterator
from typing import Any

from market_sim.results.day import Day
from market_sim.results.result import Result
from market_sim.scenarios.market import Market
from market_sim.studies.reliability import Reliability
from market_sim.windows.central import dispatch
from market_sim.windows.day import clear_market
from market_sim.windows.horizon import windows_as_solved


class ClearedMarket:
    """Clears the market with the loop's `settings`.

    With `dispatch_only`, for a market that has no flexible loads, no loop runs. Where a unit or a
    line is exactly at its limit, the price is then that of the next MW.
    """

    def __init__(
        self, market: Market, settings: dict[str, Any], dispatch_only: bool = False
    ) -> None:
        run: Result | Day = dispatch(market) if dispatch_only else clear_market(market, **settings)
        failed_check = run.converged and not run.passed
        message = "The equilibrium failed its check." if failed_check else run.message
        self._run = run
        self.market = market
        self.period_arrays = run.period_arrays
        self.reliability = Reliability(run.status, run.passed, message)

    def windows(self) -> Iterator[tuple[slice, Result]]:
        """Each window's rows in `period_arrays`, and its result."""
        for summary, window in zip(self._run.summaries, windows_as_solved(self._run)):
            yield summary.rows, window

"""The equilibrium that a question starts from, whether of one period or of many."""

from collections.abc import Iterator
from typing import Any

from market_sim.clearing.simulation import clear
from market_sim.results.day import Day
from market_sim.results.period_arrays import PeriodArrays
from market_sim.results.result import Result
from market_sim.results.verdicts import Standing
from market_sim.scenarios.market import Market
from market_sim.windows.central import dispatch
from market_sim.windows.day import clear_day
from market_sim.windows.horizon import as_cleared


class ClearedMarket:
    def __init__(self, market: Market, settings: dict[str, Any], bare: bool = False) -> None:
        """A `bare` market is dispatched, which prices a kink at the next MW."""
        self.market = market
        loop: Any = clear_day if market.hours else clear
        self._found: Day | Result = dispatch(market) if bare else loop(market, **settings)
        found = self._found
        self.period_arrays = (
            found.period_arrays if isinstance(found, Day) else PeriodArrays.of(market, [found])
        )
        failed_check = found.converged and not found.check.passed
        message = "The equilibrium failed its check." if failed_check else found.message
        self.standing = Standing(found.status, found.check.passed, message)

    def windows(self) -> Iterator[tuple[slice, Result]]:
        """Each with its rows among the periods."""
        found = as_cleared(self._found) if isinstance(self._found, Day) else [self._found]
        for ending, window in zip(self.period_arrays.endings, found):
            yield slice(ending.span.start, ending.span.stop), window

"""A table of hourly loads, cleared hour by hour."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from tqdm import tqdm

from market_sim._types import plain
from market_sim.clearing.simulation import clear
from market_sim.errors import InputError
from market_sim.results.result import Result
from market_sim.scenarios.market import Market


@dataclass(frozen=True, eq=False)
class Day:
    """One result for each of `market.hours`, infeasible ones included."""

    market: Market
    results: tuple[Result, ...]

    @property
    def status(self) -> str:
        """The worst of the hours'."""
        statuses = {result.status for result in self.results}
        return next(
            worst for worst in ("infeasible", "not_converged", "converged") if worst in statuses
        )

    @property
    def passed(self) -> bool:
        return all(result.check.passed for result in self.results)

    @property
    def lmp(self) -> pd.DataFrame:
        """Prices by hour and bus; NaN in an hour that did not converge."""
        rows: list[dict[Any, float]] = [
            result.lmp.to_dict() if result.converged else {} for result in self.results
        ]
        hours = pd.Index(self.market.hours, name="hour")
        return pd.DataFrame(rows, index=hours, columns=list(self.market.buses), dtype=float)

    def to_dict(self) -> dict[str, Any]:
        summed = ("rounds", "generation_cost", "social_cost")
        return plain(
            {
                "scenario": self.market.name,
                "status": self.status,
                "period_hours": self.market.period_hours,
                **{key: sum(getattr(result, key) for result in self.results) for key in summed},
                "check": {"passed": self.passed},
                "hours": [
                    {"hour": hour, **result.to_dict()}
                    for hour, result in zip(self.market.hours, self.results)
                ],
            }
        )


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

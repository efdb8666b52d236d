"""The result of many periods."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from market_sim.formats import markup
from market_sim.formats.numerals import dollars
from market_sim.formats.strict_json import plain
from market_sim.results.result import Result
from market_sim.scenarios.market import Market

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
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
    def headline(self) -> str:
        good = sum(each.converged and each.check.passed for each in self.results)
        periods = "hours" if self.market.period_hours == 1 else "periods"
        return f"{good:,} of {len(self.results):,} {periods} converged and passed their checks"

    @property
    def period_length(self) -> str:
        market = self.market
        basis = market.day.basis if market.day else "grid.period_hours"
        hours, span = market.period_hours, market.period_hours * len(market.hours)
        length = f"{60 * hours:g} min" if hours < 1 else f"{hours:g} h"
        return f"Each row is {length}, by {basis}; {span:,.6g} h in all."

    @property
    def lmp(self) -> "pd.DataFrame":
        """Prices by hour and bus; NaN in an hour that did not converge."""
        import pandas as pd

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

    def __repr__(self) -> str:
        return f"<Day of {self.market.name!r}: {self.headline}>"

    def _repr_html_(self) -> str:
        facts = {
            "Generation cost": dollars(sum(result.generation_cost for result in self.results)),
            "Social cost": dollars(sum(result.social_cost for result in self.results)),
        }
        return markup.card(
            f"{self.market.name}: {self.headline}", facts, markup.paragraph(self.period_length)
        )

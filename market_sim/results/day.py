"""The result of many periods."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from market_sim.formats import markup
from market_sim.formats.numerals import dollars
from market_sim.formats.strict_json import plain
from market_sim.loads.protocol import Response
from market_sim.results.global_constraints import Usage, over_windows, usage_frame
from market_sim.results.period_arrays import Ending, PeriodArrays, period_result
from market_sim.results.result import Result
from market_sim.results.verdicts import Check
from market_sim.results.window_edges import broken_ramps
from market_sim.scenarios.market import Market

if TYPE_CHECKING:
    import pandas as pd

LONG = 200  # with more periods than this, a day is held and saved compactly


@dataclass(frozen=True, eq=False, repr=False)
class Day:
    """One result for each of `market.hours`, infeasible ones included.

    `windows` has one for each run of the loop, with a node for each bus and period.
    """

    market: Market
    windows: Sequence[Result]

    @cached_property
    def period_arrays(self) -> PeriodArrays:
        return PeriodArrays.of(self.market, self.windows)

    @cached_property
    def results(self) -> Sequence[Result]:
        periods = _Periods(self)
        return periods if self.is_long else tuple(periods)

    @property
    def is_long(self) -> bool:
        return len(self.market.hours) > LONG

    @cached_property
    def worst(self) -> Ending:
        return self.period_arrays.worst

    @property
    def status(self) -> str:
        """The worst of the periods'."""
        return self.worst.status

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def message(self) -> str:
        return f"{self.when(self.worst)}: " * (not self.converged) + self.worst.stop.message

    @property
    def check(self) -> Check:
        """That of the worst window, so that it has passed only if all have."""
        failed = (
            ending
            for ending in (self.worst, *self.period_arrays.endings)
            if not ending.check.passed
        )
        return next(failed, self.worst).check

    @property
    def passed(self) -> bool:
        return self.check.passed

    @property
    def rounds(self) -> int:
        return sum(ending.rounds for ending in self.period_arrays.endings)

    @property
    def generation_cost(self) -> float:
        return sum(self.period_arrays.generation_cost.tolist())

    @property
    def social_cost(self) -> float:
        return sum(ending.social_cost for ending in self.period_arrays.endings)

    @property
    def loads(self) -> dict[str, Response]:
        """Each system's `load_mw` by period and bus, and its whole `disutility`."""
        return {
            name: Response(load, self.period_arrays.disutility[name])
            for name, load in self.period_arrays.load.items()
        }

    @property
    def unknown_costs(self) -> str:
        known = math.isnan(self.generation_cost) or not math.isnan(self.social_cost)
        return "" if known else self.windows[0].unknown_costs

    @cached_property
    def global_constraints(self) -> tuple[Usage, ...]:
        """Over all windows; none unless all have an outcome."""
        return over_windows([ending.constraints for ending in self.period_arrays.endings])

    @cached_property
    def broken_ramps(self) -> str:
        """A sentence on the ramps that are exceeded between windows, if any are."""
        return broken_ramps(self.market, self.period_arrays)

    @property
    def model_notes(self) -> tuple[str, ...]:
        """What a reader must know of how the input was read, and of where the model fits badly."""
        return tuple(filter(None, (*self.market.grid.notes, self.broken_ramps)))

    @property
    def headline(self) -> str:
        good, periods = (
            self.period_arrays.sound.sum(),
            "hours" if self.market.period_hours == 1 else "periods",
        )
        return f"{good:,} of {len(self.market.hours):,} {periods} converged and passed their checks"

    @property
    def period_length(self) -> str:
        day, hours = self.market.day, self.market.period_hours
        assert day is not None
        span = hours * (len(day.labels) if day.weights is None else day.weights.sum())
        length = f"{60 * hours:g} min" if hours < 1 else f"{hours:g} h"
        each = f"Each row is {length}" if day.weights is None else "Rows differ in length"
        windows = len(self.windows)
        how = (
            "Periods clear one by one."
            if windows == len(day.labels)
            else f"They clear as {windows:,} market{'s' * (windows > 1)}."
        )
        return f"{each}, by {day.basis}; {span:,.6g} h in all. {how}"

    @property
    def lmp(self) -> "pd.DataFrame":
        """Prices by period and bus; NaN in a period that did not converge."""
        import pandas as pd

        prices = np.where(self.period_arrays.converged[:, None], self.period_arrays.lmp, np.nan)
        return pd.DataFrame(
            prices, pd.Index(self.market.hours, name="hour"), list(self.market.buses)
        )

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The periods' tables, each with the period as the first level of its index."""
        import pandas as pd

        parts: dict[str, dict[str, pd.DataFrame]] = {}
        for hour, result in zip(self.market.hours, self.results):
            for name, table in result.tables.items() if result.outcome else ():
                parts.setdefault(name, {})[hour] = table
        return {name: pd.concat(own, names=["hour"]) for name, own in parts.items()}

    def when(self, ending: Ending) -> str:
        first, last = (self.market.hours[ending.span[end]] for end in (0, -1))
        return first if first == last else f"{first} to {last}"

    def totals(self) -> dict[str, Any]:
        keys = ("status", "rounds", "generation_cost", "social_cost")
        optional = {
            "global_constraints": usage_frame(self.global_constraints).by_row(),
            "model_notes": self.model_notes,
        }
        return plain(
            {
                "scenario": self.market.name,
                "period_hours": self.market.period_hours,
                **{key: getattr(self, key) for key in keys},
                **{key: value for key, value in optional.items() if value},
                "check": {"passed": self.passed},
            }
        )

    def to_dict(self) -> dict[str, Any]:
        each = zip(self.market.hours, self.results)
        return {**self.totals(), "hours": [{"hour": hour, **own.to_dict()} for hour, own in each]}

    def __repr__(self) -> str:
        return f"<Day of {self.market.name!r}: {self.headline}>"

    def _repr_html_(self) -> str:
        facts = {
            "Generation cost": dollars(self.generation_cost),
            "Social cost": dollars(self.social_cost),
        }
        return markup.card(
            f"{self.market.name}: {self.headline}", facts, markup.paragraph(self.period_length)
        )


class _Periods(Sequence[Result]):
    def __init__(self, day: Day) -> None:
        self._day, self._firsts = day, [ending.span.start for ending in day.period_arrays.endings]

    def __len__(self) -> int:
        return len(self._day.market.hours)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        if isinstance(period := range(len(self))[index], range):
            return tuple(self[own] for own in period)
        window = self._day.windows[bisect_right(self._firsts, period) - 1]
        return period_result(self._day.market, window, period)

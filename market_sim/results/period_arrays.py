"""A day's figures as arrays with a row for each period, and any one period as a result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from market_sim._types import Bools, Floats
from market_sim.results.global_constraints import Usage
from market_sim.results.result import Outcome, Result
from market_sim.results.verdicts import Check, Shortfall, Stop
from market_sim.scenarios.market import Market


def period_result(market: Market, window: Result, period: int) -> Result:
    """It shares its window's verdict, checks and rounds."""
    span = window.market.span
    if span is None or len(span) == 1:
        return window
    hour, own, outcome = market.at_hour(period), period - span.start, window.outcome
    if outcome is not None:
        responses = {
            name: system.in_period(outcome.responses[name], own)
            for name, system in window.market.loads.items()
        }
        weight = hour.period_hours / market.period_hours
        hour = replace(hour, has_prices=weight > 0)
        dispatch = outcome.dispatch.in_period(own, len(span), weight)
        if window.market.grid.global_constraints.names:
            totals, prices = window.global_totals_by_period[own], outcome.dispatch.global_dual
            dispatch = replace(dispatch, global_total=totals, global_dual=prices)
        outcome = Outcome(dispatch, responses)
    return replace(window, market=hour, outcome=outcome, record=window.record.in_period(own, hour))


@dataclass(frozen=True)
class Ending:
    """How one window ended."""

    span: range
    status: str
    headline: str
    stop: Stop
    check: Check
    rounds: int
    seconds: float
    social_cost: float
    shortfall: Shortfall | None = None
    constraints: tuple[Usage, ...] = ()

    @property
    def sound(self) -> bool:
        return self.status == "converged" and self.check.passed


@dataclass(frozen=True, eq=False)
class PeriodArrays:
    """NaN where a window has no outcome. Money is for the whole period."""

    endings: list[Ending]
    converged: Bools
    sound: Bools
    lmp: Floats
    output: Floats  # by unit
    transfer: Floats  # by link
    storage_output: Floats
    stored: Floats
    both_ways: Floats  # what a unit takes in while it gives as much out
    generation_cost: Floats
    load: dict[str, Floats]  # by system, and by its own buses
    disutility: dict[str, float]

    @classmethod
    def of(cls, market: Market, windows: Iterable[Result]) -> "PeriodArrays":
        grid, count = market.grid, len(market.hours) or 1

        def blank(width: int) -> Floats:
            return np.full((count, width), np.nan)

        stores = len(grid.storage.names)
        arrays = cls(
            [],
            converged=np.zeros(count, dtype=bool),
            sound=np.zeros(count, dtype=bool),
            lmp=blank(len(grid.buses)),
            output=blank(len(grid.generators.names)),
            transfer=blank(len(grid.links.names)),
            storage_output=blank(stores),
            stored=blank(stores),
            both_ways=blank(stores),
            generation_cost=np.full(count, np.nan),
            load={name: blank(len(system.buses)) for name, system in market.loads.items()},
            disutility=dict.fromkeys(market.loads, 0.0),
        )
        for window in windows:
            arrays._add(market, window)
        return arrays

    def _add(self, market: Market, window: Result) -> None:
        span, grid = (window.market.span if market.day else None) or range(1), window.market.grid
        rows = slice(span.start, span.stop)
        check = window.check.brief()
        self.endings.append(
            Ending(
                span,
                window.status,
                window.headline,
                window.stop,
                check,
                window.rounds,
                window.seconds,
                window.social_cost,
                window.shortfall,
                window.global_constraints,
            )
        )
        self.converged[rows], self.sound[rows] = window.converged, self.endings[-1].sound
        loads = window.loads
        for name in self.disutility:
            self.disutility[name] += loads[name].disutility if loads else np.nan
        if window.outcome is None:
            return
        dispatch, weights = window.outcome.dispatch, market.day.weights if market.day else None
        lmp = dispatch.lmp.reshape(len(span), -1)
        if weights is not None and len(span) > 1:
            lmp = lmp / np.where(weights[rows] > 0, weights[rows], np.nan)[:, None]
        self.lmp[rows] = np.where(market.priced, lmp, np.nan)
        self.generation_cost[rows] = window.market.period_hours * dispatch.costs(grid)
        for table, values in (
            (self.output, grid.generators.by_unit(dispatch.output)),
            (self.transfer, dispatch.transfer),
            (self.storage_output, dispatch.discharge - dispatch.charge),
            (self.stored, dispatch.stored),
            (self.both_ways, np.minimum(dispatch.charge, dispatch.discharge)),
            *((self.load[name], own.load_mw) for name, own in loads.items()),
        ):
            table[rows] = values.reshape(len(span), -1)

    @property
    def worst(self) -> Ending:
        """The first window with the worst verdict; or the one that came nearest to failing."""

        def badness(ending: Ending) -> tuple[int, float]:
            worst = ending.check.certificate and ending.check.certificate.worst
            rank = {"infeasible": 3, "not_converged": 2}.get(ending.status, not ending.sound)
            return rank, worst.relative if worst and not rank else 0.0

        return max(self.endings, key=badness)

    def flexible(self, market: Market) -> Floats:
        """By period and bus, summed over the systems."""
        total = np.where(np.isnan(self.generation_cost[:, None]), np.nan, np.zeros(self.lmp.shape))
        for name, load in self.load.items():
            total[:, market.layout.buses_of(name)] += load
        return total

"""The periods of a market, what changes from one to the next, and the cutting of a window."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market_sim._types import Floats, Ints

Columns = TypeVar("Columns")


class Varying(NamedTuple):
    members: Ints
    values: Floats  # by period and member


@dataclass(frozen=True, eq=False)
class Periods:
    """`varying` is by part of the grid and field, such as `("offers", "upper")`."""

    labels: tuple[str, ...]
    load: Floats  # by period and bus
    hours: float = 1.0  # the length of each
    basis: str = "the default"  # where that comes from, in words
    begins: Floats | None = None  # seconds on the wall clock, from 1970 if `dated`
    dated: bool = False
    varying: Mapping[tuple[str, str], Varying] = field(default_factory=dict)
    weights: Floats | None = None  # in multiples of `hours`, where they are not all 1
    window_hours: float = 24.0
    emission_hours: Floats | None = None  # for how long each counts in emissions, if not its length

    @cached_property
    def clock(self) -> Floats:
        """The hour of the day at which each begins. Without stamps the first is midnight."""
        steady = 3600 * self.hours * np.arange(len(self.labels))
        return np.round(steady if self.begins is None else self.begins) % 86_400 / 3600

    @cached_property
    def windows(self) -> list[range]:
        """Windows of whole days keep to the clock, with 23 or 25 hours when it changes."""
        count = len(self.labels)
        step = max(1, int(min(self.window_hours / self.hours + 1e-9, count)))
        firsts = np.arange(0, count, step)
        if self.dated and self.begins is not None and self.window_hours % 24 == 0:
            elapsed = np.maximum.accumulate(self.begins - self.begins[0]) / 3600
            if np.abs(elapsed - self.hours * np.arange(count)).max() <= 1 + 1e-6:
                firsts = np.unique((elapsed + 1e-6) // self.window_hours, return_index=True)[1]
        return list(map(range, firsts.tolist(), [*firsts[1:].tolist(), count]))

    @cached_property
    def lengths(self) -> Floats:
        """The hours for which each period counts in costs."""
        return self.hours * (np.ones(len(self.labels)) if self.weights is None else self.weights)

    def by_period(self, part: str, name: str, usual: Floats) -> Floats:
        """A field of a part of the grid, by period and member. `usual` holds where none varies."""
        values = np.tile(usual, (len(self.labels), 1))
        if changes := self.varying.get((part, name)):
            values[:, changes.members] = changes.values
        return values

    def weight(self, period: int) -> float:
        return 1.0 if self.weights is None else float(self.weights[period])


@dataclass(frozen=True, eq=False)
class WindowCut:
    """Makes the copies that a window has: one of each bus and member for each period of `span`."""

    periods: Periods
    span: range
    buses: int  # in one period
    before: Mapping[str, Floats] | None = None  # the solved dispatch of the window before

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(self.span) == 1:
            return names
        endings = [f" at {self.periods.labels[period]}" for period in self.span]
        return tuple(name + ending for ending in endings for name in names)

    def positions(self, positions: Ints, in_a_period: int) -> Ints:
        """Indices among things of which each period has so many, such as the buses."""
        return (positions + in_a_period * np.arange(len(self.span))[:, None]).ravel()

    def repeat(
        self, key: str, columns: Columns, positions: Mapping[str, int], costs: Collection[str] = ()
    ) -> Columns:
        """A dataclass of columns, such as a part, with its members repeated for each period.

        Args:
            key: Its name in `Periods.varying`.
            positions: The columns that hold positions, and how many things they choose from.
            costs: The columns of money, which count by each period's weight.
        """
        count, rows = len(self.span), slice(self.span.start, self.span.stop)
        if count == 1 and not self.periods.varying:
            return columns
        repeated: dict[str, Any] = {}
        for name in (column.name for column in fields(columns)):  # type: ignore[arg-type]
            column = getattr(columns, name)
            if isinstance(column, tuple):
                repeated[name] = self.names(column) if name == "names" else column * count
            elif name in positions:
                repeated[name] = self.positions(column, positions[name])
            elif isinstance(column, np.ndarray):
                values = np.tile(column, (count, 1))
                if changes := self.periods.varying.get((key, name)):
                    values[:, changes.members] = changes.values[rows]
                if name in costs and self.periods.weights is not None and count > 1:
                    values = values * self.periods.weights[rows, None]
                repeated[name] = values.ravel()
        return replace(columns, **repeated)  # type: ignore[type-var]

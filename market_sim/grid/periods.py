"""A grid over many periods, and any run of them as one grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.grid.network import Grid
from market_sim.grid.parts.global_constraints import GlobalConstraints

Part = TypeVar("Part")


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
    global_constraints: GlobalConstraints = field(default_factory=GlobalConstraints.none)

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


def _constraints_in(grid: Grid, periods: Periods, span: range) -> GlobalConstraints:
    """A window gets the share of each limit that it has of the horizon's hours."""
    hours = periods.lengths if periods.emission_hours is None else periods.emission_hours
    if not hours.any():
        hours = np.ones(len(hours))
    share = hours[span.start : span.stop].sum() / hours.sum()
    generators = len(grid.generators.names)
    columns = slice(span.start * generators, span.stop * generators)
    # A period that stands alone has its costs unweighted, and so for its own length.
    own_length = periods.lengths[span.start] if len(span) == 1 else 0.0
    return periods.global_constraints.in_window(columns, share, own_length or periods.hours)


def window_grid(grid: Grid, periods: Periods, span: range) -> Grid:
    count, buses, rows = len(span), len(grid.buses), slice(span.start, span.stop)
    if periods.global_constraints.names:
        grid = replace(grid, global_constraints=_constraints_in(grid, periods, span))
    if count == 1 and not periods.varying:
        return replace(grid, load=periods.load[span.start])
    weights = periods.weights[rows, None] if periods.weights is not None and count > 1 else 1.0
    strides = dict.fromkeys(("bus", "start", "end"), buses) | {"unit": len(grid.generators.names)}

    def named(names: tuple[str, ...]) -> tuple[str, ...]:
        if count == 1:
            return names
        return tuple(
            name + when for when in [f" at {at}" for at in periods.labels[rows]] for name in names
        )

    def column(part: str, name: str, own: Any) -> Any:
        if name == "offers":
            return repeated(name, own)
        if isinstance(own, tuple):
            return named(own) if name == "names" else own * count
        values = np.tile(own, (count, 1))
        if name in strides:
            values += strides[name] * np.arange(count)[:, None]
        if changes := periods.varying.get((part, name)):
            values[:, changes.members] = changes.values[rows]
        is_money = name in ("linear", "quadratic", "constant") or name.endswith("cost")
        return (values * weights if is_money else values).ravel()

    def repeated(part: str, own: Part) -> Part:
        return type(own)(*(column(part, f.name, getattr(own, f.name)) for f in fields(own)))  # type: ignore[arg-type]

    return replace(
        grid,
        buses=named(grid.buses),
        load=periods.load[rows].ravel(),
        preferred_references=column("", "bus", grid.preferred_references),
        coordinates=grid.coordinates if count == 1 else None,
        periods=count,
        places=grid.buses,
        **{
            part: repeated(part, getattr(grid, part))
            for part in ("generators", "lines", "links", "storage")
        },
    )

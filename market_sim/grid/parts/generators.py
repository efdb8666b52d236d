"""Generators and their offers, with piecewise-linear costs cut into blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from market_sim._reductions import largest, totals
from market_sim._residual import Residual
from market_sim._types import Bools, Floats, Ints
from market_sim.errors import InputError
from market_sim.formats.keys import Amount, Rows, Section
from market_sim.formats.tables.table import Columns, Table
from market_sim.grid.formulation import Formulation
from market_sim.grid.parts.part import Arrays, Part, Setup, Yardsticks, bound_residuals
from market_sim.grid.periods import WindowCut

if TYPE_CHECKING:
    from market_sim.grid.dispatch import Dispatch
    from market_sim.grid.network import Grid

_ROUNDED = 1e-4  # the share by which a curve's slope may dip, as rounded points make it do


@dataclass(frozen=True, eq=False)
class Offers:
    """Blocks of output with cost `linear*g + quadratic*g^2`, carbon included.

    A unit has one block, or one for each segment of a piecewise-linear cost.
    """

    unit: Ints
    lower: Floats
    upper: Floats
    linear: Floats
    quadratic: Floats

    def marginal_cost(self, output: Floats) -> Floats:
        return self.linear + 2 * self.quadratic * output

    def cost(self, output: Floats) -> Floats:
        return (self.linear + self.quadratic * output) * output


@dataclass(frozen=True, eq=False)
class Generators(Part):
    """The variables `output` are by offer. ramps.py enforces the ramps."""

    names: tuple[str, ...]
    bus: Ints
    constant: Floats  # $ that do not depend on output
    emission: Floats  # t CO2 per MWh
    offers: Offers
    ramp_up: Floats  # the most MW above the period before
    ramp_down: Floats
    carriers: tuple[str, ...]
    rate_is_given: Bools  # whether `grid.emissions` sets its emission rate

    def by_unit(self, by_offer: Floats) -> Floats:
        return totals(self.offers.unit, by_offer, len(self.names))

    key = "generators"

    class Keys(Section):
        emissions: Rows = None
        carbon_price: Amount = 0.0

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> "Generators":
        rates = setup.reader.table("emissions", keys.emissions or [], Columns(("id", "emission")))
        table = setup.given[cls.key]
        return _from_table(table, setup.position, rates, keys.carbon_price, setup.period_hours)

    def over(self, window: WindowCut) -> Self:
        units = {"unit": len(self.names)}
        offers = window.repeat("offers", self.offers, units, costs=("linear", "quadratic"))
        repeated = window.repeat(self.key, self, {"bus": window.buses}, costs=("constant",))
        return replace(repeated, offers=offers)

    def supply(self) -> tuple[Ints, Floats]:
        return self.offer_bus, self.offers.upper

    @cached_property
    def offer_bus(self) -> Ints:
        return self.bus[self.offers.unit]

    def formulate(self, grid: "Grid", formulation: Formulation) -> None:
        offers = self.offers
        output = formulation.add_variables(
            "output",
            size=grid.usual_power[self.offer_bus],
            lower=offers.lower,
            upper=offers.upper,
            cost=offers.linear,
            quadratic=offers.quadratic,
        )
        formulation.add_terms(formulation.balance[self.offer_bus], output, 1.0)

    def injections(self, grid: "Grid", dispatch: "Dispatch") -> Floats:
        return totals(self.bus, self.by_unit(dispatch.output), len(grid.buses))

    def residuals(
        self, grid: "Grid", dispatch: "Dispatch", cost_adders: Arrays, yardsticks: Yardsticks
    ) -> list[Residual]:
        offers, output, bus = self.offers, dispatch.output, self.bus[self.offers.unit]
        margin = dispatch.lmp[bus] - offers.marginal_cost(output) - cost_adders.get("output", 0.0)
        bounds = offers.lower, offers.upper
        return bound_residuals("generators", output, bounds, margin, yardsticks, bus)

    def costs(self, dispatch: "Dispatch") -> Floats:
        return self.by_unit(self.offers.cost(dispatch.output)) + self.constant


def _from_table(
    table: Table, position: Mapping[str, int], emissions: Table, carbon_price: float, hours: float
) -> Generators:
    if not table.size:
        raise InputError(f"{table.label}: needs at least one generator in service")
    with table.faults_together():
        names = table.unique_ids("id", [f"G{row + 1}" for row in range(table.size)])
        bus = table.lookup("bus", position, "bus")
        lower = table.numbers("min", 0.0, infinite=-np.inf)
        upper = table.numbers("max", np.inf, infinite=np.inf)
        table.forbid((upper < 0) & (lower >= 0), "max", "a capacity should not be negative")
        table.forbid(upper < lower, "max", "is below the unit's min")
        linear, quadratic = table.numbers("linear", 0.0), table.numbers("quadratic", 0.0)
        table.forbid(quadratic < 0, "quadratic", "is negative, so the cost is not convex")
        emission, carriers = table.numbers("emission", 0.0), table.ids("carrier", [""] * table.size)
        up, down = (
            hours
            * table.numbers(
                key if key in table.cells else "ramp", np.inf, sign="non-negative", infinite=np.inf
            )
            for key in ("ramp_up", "ramp_down")
        )
    with emissions.faults_together():
        emissions.unique_ids("id")
        listed = emissions.lookup("id", {name: row for row, name in enumerate(names)}, "generator")
        emission[listed] = emissions.numbers("emission")

    constant, curved = table.numbers("constant", 0.0), np.zeros(table.size, dtype=bool)
    blocks = []
    for unit, points in enumerate(table.cells.get("curve", ())):
        if points is not None:
            own, constant[unit] = _blocks(table, unit, points, lower[unit], upper[unit])
            blocks.append(own)
            curved[unit] = True
    whole = np.array([np.arange(table.size), lower, upper, linear, quadratic])[:, ~curved]
    owner, lower, upper, linear, quadratic = np.concatenate([whole, *blocks], axis=1)
    units = owner.astype(np.intp)
    offers = Offers(units, lower, upper, linear + carbon_price * emission[units], quadratic)
    rate_is_given = np.isin(np.arange(table.size), listed)
    return Generators(
        names, bus, constant, emission, offers, up, down, tuple(carriers), rate_is_given
    )


def _blocks(
    table: Table, unit: int, points: Floats, low: float, high: float
) -> tuple[Floats, float]:
    """The rows of `Offers` for one curve, and its constant. The end segments run on unbounded."""
    output, cost = points[np.r_[True, np.diff(points, axis=0).any(axis=1)][: len(points)]].T
    if low == high and len(output) and (len(output) == 1 or (output == low).any()):
        at = np.argmin(np.abs(output - low))
        return np.array([[unit], [low], [high], [0.0], [0.0]]), float(cost[at])
    if len(output) < 2 or (np.diff(output) < 1e-12).any():
        table.fail(unit, "", "its piecewise-linear cost needs two or more points of rising output")
    slope = np.diff(cost) / np.diff(output)
    rising = np.maximum.accumulate(slope)
    if (rising - slope).max() > _ROUNDED * largest(slope):
        table.fail(unit, "", "its piecewise-linear cost is not convex")
    edges = np.clip([-np.inf, *output[1:-1], np.inf], low, high)
    lower, upper = np.zeros(len(slope)), np.diff(edges)
    lower[0], upper[0] = edges[:2]
    on_first = np.clip(output[1], low, high)
    constant = (cost[:-1] + slope * (on_first - output[:-1])).max() - slope[0] * on_first
    owner, flat = np.full(len(slope), unit), np.zeros(len(slope))
    return np.array([owner, lower, upper, rising, flat]), float(constant)

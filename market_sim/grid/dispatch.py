"""A solved dispatch."""

from dataclasses import dataclass, field

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.grid.network import Grid
from market_sim.grid.program import places
from market_sim.solvers import (
    Solution,
)


def _none() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Dispatch:
    output: Floats  # by offer
    flow: Floats
    angle: Floats
    lmp: Floats
    flow_law_dual: Floats
    shed: Floats  # by bus; negative where a surplus was spilled
    transfer: Floats = field(default_factory=_none)
    charge: Floats = field(default_factory=_none)
    discharge: Floats = field(default_factory=_none)
    stored: Floats = field(default_factory=_none)  # at the period's end
    spill: Floats = field(default_factory=_none)
    storage_dual: Floats = field(default_factory=_none)
    ramp: Floats = field(default_factory=_none)  # by `grid.ramped`
    ramp_dual: Floats = field(default_factory=_none)
    link_ramp: Floats = field(default_factory=_none)  # by `grid.ramped_links`
    link_ramp_dual: Floats = field(default_factory=_none)
    global_total: Floats = field(default_factory=_none)  # by global constraint
    global_dual: Floats = field(default_factory=_none)  # $ that one more unit of its limit saves

    @classmethod
    def read(cls, grid: Grid, solution: Solution) -> "Dispatch":
        """Pick the dispatch out of any program that begins with `dispatch_program`."""
        variables, rows = places(grid)
        return cls(
            **{name: solution.x[own] for name, own in variables.items()},
            **{name: solution.dual[own] for name, own in rows.items()},
            shed=np.zeros(len(grid.buses)),
        )

    def solution(self, grid: Grid) -> Solution:
        """The inverse of `read`."""
        return Solution(
            *(np.concatenate([getattr(self, name) for name in own]) for own in places(grid))
        )

    def in_period(self, period: int, periods: int, weight: float = 1.0) -> "Dispatch":
        """`weight` is the period's in the window's costs. Without weight, nothing is paid in it."""
        parts = {
            name: own.reshape(periods, -1)[period]
            for name, own in vars(self).items()
            if "ramp" not in name and "global" not in name
        }
        duals = {
            name: parts[name] / (weight or np.inf)
            for name in ("lmp", "flow_law_dual", "storage_dual")
        }
        return Dispatch(**parts | duals)

    def costs(self, grid: Grid) -> Floats:
        """By period, in $ an hour."""
        units, store = grid.generators, grid.storage
        parts = (
            units.offers.cost(self.output),
            units.constant,
            grid.links.cost * self.transfer,
            self.storage_costs(grid) if store.names else _none(),
        )
        return np.sum([part.reshape(grid.periods, -1).sum(axis=1) for part in parts], axis=0)

    def cost(self, grid: Grid) -> float:
        return float(self.costs(grid).sum())

    def storage_costs(self, grid: Grid) -> Floats:
        store = grid.storage
        return (
            store.cost * self.discharge
            + store.holding_cost * self.stored
            + store.spill_cost * self.spill
        )

    def link_rent(self, grid: Grid) -> Floats:
        links = grid.links
        return self.transfer * (links.efficiency * self.lmp[links.end] - self.lmp[links.start])

    def shadow_price(self, grid: Grid) -> Floats:
        """What one more MW of each line's limit saves; negative at the lower limit."""
        return grid.lines.across(self.lmp) + grid.lines.reactance * self.flow_law_dual

    def congested(self, grid: Grid) -> Ints:
        """The lines whose limit has a price, dearest first."""
        price = np.abs(self.shadow_price(grid))
        order = np.argsort(-price, kind="stable")
        return order[price[order] > 1e-6 * grid.price_levels(self.lmp)[grid.lines.start[order]]]

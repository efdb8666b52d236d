"""A part from outside the package: a limit on the sum of two lines' flows."""

from dataclasses import dataclass

import numpy as np

from market_sim._residual import Residual
from market_sim.formats.frames import Frame
from market_sim.formats.keys import Rows, Section
from market_sim.formats.tables.table import Columns
from market_sim.grid.parts.part import Part, bound_residuals


@dataclass(frozen=True, eq=False)
class Corridors(Part):
    names: tuple[str, ...]
    first: np.ndarray  # a line's position
    second: np.ndarray
    limit: np.ndarray
    lines: int  # in one period

    key, noun = "corridors", "the corridor"

    class Keys(Section):
        corridors: Rows = None

    @classmethod
    def build(cls, keys, setup):
        columns = Columns(("id", "first", "second", "limit"))
        table = setup.reader.table("corridors", keys.corridors or [], columns)
        position = {name: line for line, name in enumerate(setup.parts["lines"].names)}
        first, second = (table.lookup(key, position, "line") for key in ("first", "second"))
        limit = table.numbers("limit", sign="non-negative")
        return cls(table.unique_ids("id"), first, second, limit, len(position))

    def over(self, window):
        return window.repeat(self.key, self, {"first": self.lines, "second": self.lines})

    def formulate(self, grid, formulation):
        bus, flow = grid.lines.start[self.first], formulation.variables["flow"]
        total = formulation.add_variables(
            "corridor_flow", size=grid.usual_power[bus], lower=-self.limit, upper=self.limit
        )
        rows = formulation.add_rows("corridor_price", bus=bus)  # total - both flows = 0
        formulation.add_terms(rows, total, 1.0)
        formulation.add_terms(rows, flow[self.first], -1.0)
        formulation.add_terms(rows, flow[self.second], -1.0)
        formulation.enforce_lazily(rows, total)

    def cost_adders(self, grid, dispatch):
        lines, price = np.r_[self.first, self.second], np.tile(dispatch["corridor_price"], 2)
        return {"flow": np.bincount(lines, price, len(dispatch.flow))}

    def residuals(self, grid, dispatch, cost_adders, yardsticks):
        total = dispatch.flow[self.first] + dispatch.flow[self.second]
        bus, bounds = grid.lines.start[self.first], (-self.limit, self.limit)
        misreported = total - dispatch["corridor_flow"]
        return [
            Residual.of("corridors add up", misreported, "MW", yardsticks.power[bus]),
            *bound_residuals(
                "corridors", total, bounds, dispatch["corridor_price"], yardsticks, bus
            ),
        ]

    def rents(self, grid, dispatch):
        return dict(zip(self.names, np.abs(dispatch["corridor_price"]) * self.limit))

    def limit_prices(self, grid, dispatch, worth):
        return np.abs(dispatch["corridor_price"])

    def tables(self, grid, dispatch, hours):
        columns = {"flow_mw": dispatch["corridor_flow"], "shadow_price": dispatch["corridor_price"]}
        return {"corridors": Frame({"corridor": self.names}, columns, {"shadow_price": "$/MWh"})}

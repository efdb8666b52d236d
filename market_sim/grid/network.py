"""The power network as validated arrays. Powers are in MW, prices in $/MWh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from market_sim._types import Floats, Ints, largest, totals
from market_sim.solvers import sparse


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
class Generators:
    names: tuple[str, ...]
    bus: Ints
    constant: Floats  # $ that do not depend on output
    emission: Floats  # t CO2 per MWh
    offers: Offers

    def by_unit(self, by_offer: Floats) -> Floats:
        return totals(self.offers.unit, by_offer, len(self.names))


@dataclass(frozen=True, eq=False)
class Lines:
    """Each obeys `reactance * flow = angle[start] - angle[end] - shift`.

    Angles and shifts are radians times the MVA base. `lower` and `upper` bound the flow, and
    hold both the thermal and the angle limits.
    """

    names: tuple[str, ...]
    start: Ints
    end: Ints
    reactance: Floats
    shift: Floats
    lower: Floats
    upper: Floats

    def across(self, by_bus: Floats) -> Floats:
        """The value at each line's end less the value at its start."""
        return by_bus[self.end] - by_bus[self.start]

    def net_inflow(self, flow: Floats, buses: int) -> Floats:
        return totals(self.end, flow, buses) - totals(self.start, flow, buses)

    @cached_property
    def typical_reactance(self) -> float:
        sizes = np.abs(self.reactance[self.reactance != 0])
        return float(np.median(sizes)) if len(sizes) else 1.0


@dataclass(frozen=True, eq=False)
class Grid:
    buses: tuple[str, ...]
    load: Floats
    generators: Generators
    lines: Lines
    preferred_references: Ints  # where an island has none, its first bus serves
    coordinates: Floats | None = None
    carbon_price: float = 0.0

    @cached_property
    def position(self) -> dict[str, int]:
        return {bus: index for index, bus in enumerate(self.buses)}

    @cached_property
    def offer_bus(self) -> Ints:
        return self.generators.bus[self.generators.offers.unit]

    @cached_property
    def reference(self) -> Ints:
        """For each bus, the reference bus of its island."""
        size = len(self.buses)
        joined = sparse((size, size), (self.lines.start, self.lines.end, 1.0))
        _, island = connected_components(joined, directed=False)
        _, chosen = np.unique(island, return_index=True)
        preferred = self.preferred_references[::-1]
        chosen[island[preferred]] = preferred
        return chosen[island]

    @cached_property
    def typical_power(self) -> float:
        """The unit of power in which programs are solved."""
        for sizes in (self.load, self.generators.offers.upper):
            sizes = np.abs(sizes[np.isfinite(sizes) & (sizes != 0)])
            if len(sizes):
                return float(sizes.mean())
        return 100.0

    @cached_property
    def typical_price(self) -> float:
        """A price of the market's own size, from the offers alone; never zero."""
        offers = self.generators.offers
        prices = np.abs(offers.marginal_cost(np.minimum(offers.upper, self.typical_power)))
        return float(np.median(prices[prices > 0])) if prices.any() else 1.0

    def price_scale(self, price: Floats) -> float:
        """What price errors are measured against."""
        return largest(price, 0.01 * self.typical_price)

"""The power network as validated arrays. Powers are in MW, prices in $/MWh."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from market_sim._reductions import largest, totals
from market_sim._types import Bools, Floats, Ints
from market_sim.grid.devices import Links, Storage
from market_sim.grid.link_ramps import ramped_links
from market_sim.grid.parts.global_constraints import GlobalConstraints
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
    ramp_up: Floats  # the most MW above the period before
    ramp_down: Floats
    carriers: tuple[str, ...]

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
    """A window is a grid too: a copy of each part for each of its `periods`, in their order."""

    buses: tuple[str, ...]
    load: Floats
    generators: Generators
    lines: Lines
    preferred_references: Ints  # where an island has none, its first bus serves
    coordinates: Floats | None = None
    carbon_price: float = 0.0
    links: Links = field(default_factory=Links.of)
    storage: Storage = field(default_factory=Storage.of)
    periods: int = 1
    places: tuple[str, ...] = ()  # of a window: its buses, without their periods
    global_constraints: GlobalConstraints = field(default_factory=GlobalConstraints.none)
    notes: tuple[str, ...] = ()  # what whoever reads a result must know of how the grid was read

    @cached_property
    def position(self) -> dict[str, int]:
        return {bus: index for index, bus in enumerate(self.buses)}

    @cached_property
    def bus_position(self) -> dict[str, int]:
        """In a window, a bus's node in the first period."""
        return {bus: index for index, bus in enumerate(self.places)} or self.position

    @cached_property
    def offer_bus(self) -> Ints:
        return self.generators.bus[self.generators.offers.unit]

    @cached_property
    def ramped(self) -> Ints:
        """The units after the first period whose ramp from the period before could bind."""
        units = self.generators
        step, low, high = (
            len(units.names) // self.periods,
            *map(units.by_unit, (units.offers.lower, units.offers.upper)),
        )
        binds = (units.ramp_up[step:] < high[step:] - low[:-step]) | (
            units.ramp_down[step:] < high[:-step] - low[step:]
        )
        return step + np.flatnonzero(binds)

    @cached_property
    def ramped_links(self) -> Ints:
        return ramped_links(self.links, self.periods)

    @cached_property
    def constraint_bus(self) -> Ints:
        return self.global_constraints.buses(self.generators.bus, self.storage.bus)

    @property
    def has_devices(self) -> bool:
        """Whether anything but generators and lines shapes the dispatch."""
        named = self.links.names or self.storage.names or self.global_constraints.names
        return bool(named or len(self.ramped))

    @cached_property
    def supplied(self) -> Bools:
        """By bus, whether its island has any source of power."""
        sources = np.r_[self.offer_bus, self.storage.bus, self.links.start, self.links.end]
        return np.isin(self.reference, self.reference[sources])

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
    def usual_power(self) -> Floats:
        """By bus, the mean load on its island: the unit of power in which programs are solved."""
        size, upper = len(self.buses), self.generators.offers.upper
        loaded, sized = self.load != 0, upper[np.isfinite(upper) & (upper > 0)]
        if not loaded.any():
            return np.full(size, np.quantile(sized, 0.5, method="lower") if len(sized) else 100.0)
        count = totals(self.reference, 1.0 * loaded, size)
        mean = totals(self.reference, np.abs(self.load), size) / np.maximum(count, 1)
        return np.where(count > 0, mean, mean[count > 0].min())[self.reference]

    @cached_property
    def island_load(self) -> Floats:
        """By bus, all the stationary load on its island."""
        return totals(self.reference, np.abs(self.load), len(self.buses))[self.reference]

    @cached_property
    def reach(self) -> Floats:
        """By bus, the MW that its units, storage, lines and links can bring; infinite with none."""
        lines, links, store = self.lines, self.links, self.storage
        line_mw, link_mw = (np.maximum(own.upper, -own.lower) for own in (lines, links))
        at = np.r_[self.offer_bus, store.bus, lines.start, lines.end, links.start, links.end]
        mw = np.r_[self.generators.offers.upper, store.most_out, line_mw, line_mw, link_mw, link_mw]
        total = totals(at, np.abs(mw), len(self.buses))
        return np.where(total > 0, total, np.inf)

    @cached_property
    def merit_price(self) -> Floats:
        """By bus, the price of stationary load if no line bound it: a guess that needs no solve."""
        return self._merit_order(1.0)

    @cached_property
    def usual_price(self) -> Floats:
        """By bus, a price of its island's own size; never zero. Units that stay idle do not count,
        however dear."""
        price = np.maximum(np.abs(self._merit_order(0.5)), 1e-2 * np.abs(self.merit_price))
        offers = self.generators.offers
        asked = np.abs(offers.marginal_cost(self.usual_power[self.offer_bus]))
        return np.where(price > 0, price, asked[asked > 0].min(initial=1.0))

    def price_levels(self, price: Floats) -> Floats:
        """By bus, what an error in its price is measured against."""
        return np.maximum(np.abs(price), 0.1 * self.usual_price)

    def price_scale(self, price: Floats) -> float:
        """One size for all of `price`, for pictures and distances."""
        return largest(price, 0.01 * self.usual_price.min())

    def _merit_order(self, share: float) -> Floats:
        """The offer that serves this share of each island's load. With no unit, the least."""
        offers, island, size = (
            self.generators.offers,
            self.reference[self.offer_bus],
            len(self.buses),
        )
        load = share * totals(self.reference, self.load, size)[island]
        reach = np.where(load != 0, np.abs(load), self.usual_power[island])
        ceiling = np.minimum(offers.upper, np.maximum(offers.lower, reach))
        floor = np.maximum(offers.lower, np.minimum(ceiling, -reach))
        price = offers.marginal_cost((floor + ceiling) / 2)
        order = np.lexsort((price, island))
        room, island = (ceiling - floor)[order], island[order]
        ahead = np.cumsum(room) - room
        ahead -= ahead[np.searchsorted(island, island)]
        wanted = load[order] - totals(island, floor[order], size)[island]
        runs = (ahead == 0) | (ahead < wanted * (1 - 1e-9))
        found = np.full(size, price.min())
        np.maximum.at(found, island[runs], price[order][runs])
        return found[self.reference]

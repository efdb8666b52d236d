"""Limits on a sum over the whole horizon, such as a cap on CO2 or on a fuel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class GlobalConstraints:
    """Each keeps a total between `lower` and `upper`, in a unit of its own such as tonnes.

    The total counts the generators' output, and what storage has lost between start and end.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]  # "t", "MWh", or empty if not known
    lower: Floats
    upper: Floats
    per_mw: sp.csc_array  # by constraint, and by generator in each period
    per_mwh_depleted: Floats  # by constraint and storage unit
    period_hours: float = 1.0  # the dispatch's costs are in $ for this long

    @classmethod
    def none(cls) -> "GlobalConstraints":
        return cls((), (), np.zeros(0), np.zeros(0), sp.csc_array((0, 0)), np.zeros((0, 0)))

    def in_window(self, generators: slice, share: float, hours: float) -> "GlobalConstraints":
        """For a part of the horizon, which gets this share of each limit."""
        lower, upper = (
            np.where(np.isfinite(bound), share * np.nan_to_num(bound), bound)
            for bound in (self.lower, self.upper)
        )
        per_mw = self.per_mw[:, generators]
        return replace(self, lower=lower, upper=upper, per_mw=per_mw, period_hours=hours)

    def with_more_storage(self, count: int) -> "GlobalConstraints":
        """For a grid with `count` storage units, of which the added ones do not count."""
        added = count - self.per_mwh_depleted.shape[1]
        return replace(self, per_mwh_depleted=np.pad(self.per_mwh_depleted, ((0, 0), (0, added))))

    @cached_property
    def largest_rate(self) -> Floats:
        """By constraint, the most that one MW adds to the total in a period. Never zero."""
        rates = self.period_hours * np.abs(self.per_mwh_depleted).max(axis=1, initial=0.0)
        entries = self.per_mw.tocoo()
        np.maximum.at(rates, entries.coords[0], np.abs(entries.data))
        return np.where(rates > 0, rates, self.period_hours)

    def buses(self, generator_bus: Ints, storage_bus: Ints) -> Ints:
        """For each, the bus of its weightiest member, whose size and prices it takes as its own."""
        buses = np.zeros(len(self.names), dtype=np.intp)
        constraints, stores = np.nonzero(self.per_mwh_depleted)
        buses[constraints] = storage_bus[stores]
        entries = self.per_mw.tocoo()
        order = np.argsort(np.abs(entries.data), kind="stable")
        buses[entries.coords[0][order]] = generator_bus[entries.coords[1][order]]
        return buses

    def by_period(self, total: Floats, output: Floats, stored: Floats) -> Floats:
        """Split each total among the periods. `output` and `stored` have a row for each."""
        periods, generators = output.shape
        entries = self.per_mw.tocoo()
        constraint, column = entries.coords
        parts = np.zeros((periods, len(self.names)))
        np.add.at(parts, (column // generators, constraint), entries.data * output.ravel()[column])
        parts[1:] -= np.diff(stored, axis=0) @ self.per_mwh_depleted.T
        # The first period has the rest: what storage lost in it, from a level that is not kept.
        parts[0] = total - parts[1:].sum(axis=0)
        return parts

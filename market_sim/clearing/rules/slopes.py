"""The proximal rule's slopes: one for each system and bus, from its own moves."""

import numpy as np

from market_sim._reductions import totals
from market_sim._types import Bools, Floats, Ints
from market_sim.clearing.rules.curve_points import CurvePoints
from market_sim.grid.network import Grid
from market_sim.scenarios.market import Layout

# At first, a system's whole load at one bus would raise the price by this share of itself. Loads
# that are a large part of the market move prices more.
_OPENING, _BY_SHARE, _WIDEST_OPENING = 0.5, 6.0, 2.0
_RANGE = 1e5  # either way from there; beyond it, rounding swamps a price or a load
_STEEP, _CREEP = 30.0, 1e-4
_STEEPEST = 1e9  # for the grid's usual load; the dispatch cannot resolve more
# The weight that earlier moves keep each round. A long run has slopes that chase each last move and
# swing, so after `_QUICK_ROUNDS` they average over more and more rounds.
_SHORT_MEMORY, _LONG_MEMORY, _QUICK_ROUNDS = 0.3, 0.7, 28
_POOLING = 0.5  # the weight of the system's mean move beside an entry's own
_FOLLOW = 0.7  # the power to which the wanted change is raised
_LEAST_CHANGE, _WIDEST_CHANGE = np.log(1.6), np.log(10.0)
_CALMING = 0.9


class AdaptiveSlopes:
    """Each follows the market's own slope: how far prices moved for each MW that loads did.

    Where both sides are flat it falls, and loads stride on. Where both are rigid it rises, and
    prices do. `level` is what prices are measured against, and `size` what loads are.
    """

    def __init__(
        self, layout: Layout, grid: Grid, level: Floats, load: Floats, first: CurvePoints | None
    ) -> None:
        power = grid.usual_power[layout.bus]
        self._layout, self._power, self._last = layout, power, first
        self._moves, self._heading = np.zeros((4, len(load))), np.zeros(len(load))
        self._widest = np.full(len(load), _WIDEST_CHANGE)
        drawn = self._by_system(np.abs(load))
        weight = np.where(drawn > 0, np.abs(load), 1.0)
        self._size = np.where(drawn > 0, layout.each_system(np.maximum, np.abs(load)), power)
        paid = self._by_system(weight * level) / self._by_system(weight)
        island, buses = grid.reference[layout.bus], len(grid.buses)
        flexible = totals(island, np.abs(load), buses)[island]
        stationary = grid.island_load[layout.bus]
        share = flexible / np.maximum(flexible + stationary, 1e-300)
        opening = np.minimum(_OPENING + _BY_SHARE * share, _WIDEST_OPENING)
        self.slope = np.minimum(opening * paid / self._size, _STEEPEST * level / power)

    def follow(
        self,
        probe: CurvePoints,
        group: Ints,
        steady: Bools,
        level: Floats,
        size: Floats,
        rounds: int,
    ) -> None:
        """A `group` with a `steady` total ignores a common move of all its prices."""
        last, self._last, slope = self._last, probe, self.slope
        if last is None:
            return
        in_use = probe.load != 0
        weight, users = in_use / slope, np.maximum(self._by_system(1.0 * in_use), 1.0)

        def felt(move: Floats) -> Floats:
            felt_by, weights = (totals(group, own, 0)[group] for own in (weight * move, weight))
            return move - steady * felt_by / np.maximum(weights, 1e-300)

        def pooled(moved: Floats) -> Floats:
            """An idle bus's price may swing wildly, and says nothing of those in use."""
            return moved + _POOLING * self._by_system(moved * in_use) / users + 1e-24 * level * size

        schedule, price, load, bid = np.subtract(probe, last)
        price, bid = felt(price), felt(bid)
        newest_weight = (1 - _SHORT_MEMORY) * min(_QUICK_ROUNDS / rounds, 1.0)
        memory = min(1 - newest_weight, _LONG_MEMORY)
        self._moves = memory * self._moves + np.array([schedule, price, load, bid]) ** 2
        schedule, price, load, bid = map(pooled, self._moves * [slope, 1 / slope, slope, 1 / slope])
        wanted = (price + bid) / (schedule + load)
        # Under a steep slope a load can only creep, and soaring prices must not steepen it more.
        creeping = self._by_system(np.abs(probe.load - last.load)) > _CREEP * size
        most = np.where(creeping, np.minimum(bid / load, 1.0), bid / load)
        wanted = np.where(slope * size > _STEEP * level, np.minimum(wanted, most), wanted)
        change = np.clip(_FOLLOW / 2 * np.log(wanted), -self._widest, self._widest)
        change[np.abs(change) < _LEAST_CHANGE] = 0.0
        self._widest[change * self._heading < 0] *= _CALMING  # swings must come to rest
        self._heading = np.where(change != 0, change, self._heading)
        self._size = np.maximum(self._size / 2, size)  # a load that drops out may come back
        steepest = level * np.minimum(_RANGE / size, _STEEPEST / self._power)
        self.slope = np.clip(slope * np.exp(change), level / self._size / _RANGE, steepest)

    def _by_system(self, values: Floats) -> Floats:
        return self._layout.each_system(np.add, values)

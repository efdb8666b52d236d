"""What the operator has seen of the loads so far, and plans within."""

from collections.abc import Iterator

import numpy as np

from market_sim._types import Bools, Floats, Ints
from market_sim.scenarios.market import Layout

_SAME = 1e-10
_RELAPSE = 3  # rounds for which a total must stand again once it has moved; twice that next time


class InferredBounds:
    """Loads that were never negative, and totals that do not change: a system's over the window,
    or those of each period or of each bus.

    A schedule that respects them spares the rounds in which prices would teach the same. They
    are guesses: the first answer that breaks one ends it, and no verdict rests on them.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, groups = layout, layout.sums.shape[0]
        self._total: Floats | None = None
        self._never_negative = np.ones(len(layout.bus), dtype=bool)
        self._same_total = np.ones(groups, dtype=bool)
        self._streak = np.zeros(groups, dtype=int)
        self._convincing = 1 * (np.arange(groups) >= len(layout.parts))  # only a whole is presumed
        self._group = layout.system
        self._servable = True
        self._impossible: set[bytes] = set()

    def see(self, load: Floats) -> None:
        layout, total = self._layout, self._layout.sums @ load
        if self._total is not None:
            same = np.abs(total - self._total) <= _SAME * np.abs(total)
            broken = self._same_total & ~same
            self._convincing[broken] = np.maximum(2 * self._convincing[broken], _RELAPSE)
            self._streak = (self._streak + 1) * same
        steady = self._streak >= self._convincing
        self._same_total, self._group = steady.copy(), layout.system
        for finer in layout.groups[1:]:  # the finest way to cut a system in which all totals stand
            self._group = np.where(
                layout.each_system(np.logical_and, steady[finer]), finer, self._group
            )
        self._same_total &= np.isin(np.arange(len(total)), self._group)
        self._same_total[: len(layout.parts)] &= total[: len(layout.parts)] != 0
        self._never_negative &= load >= 0
        self._total = total

    def bounds(self, signs: bool) -> Iterator[tuple[Floats, Floats]]:
        """On each load and each total, tightest first."""
        loads, groups = len(self._never_negative), len(self._same_total)
        self._servable = True
        if self._total is not None:
            least = np.where(self._never_negative & signs, 0.0, -np.inf)
            for held in (self._same_total, np.zeros(groups, dtype=bool)):
                lower = np.concatenate([least, np.where(held, self._total, -np.inf)])
                upper = np.concatenate(
                    [np.full(loads, np.inf), np.where(held, self._total, np.inf)]
                )
                if np.isfinite(lower).tobytes() in self._impossible:
                    self._servable = False
                else:
                    yield lower, upper

    def refused(self, lower: Floats) -> None:
        """The grid cannot serve these habits together, so one of them is no rule."""
        self._servable = False
        self._impossible.add(np.isfinite(lower).tobytes())

    @property
    def steady(self) -> tuple[Ints, Bools]:
        """For each load its group, and whether that keeps its total. While the grid cannot serve
        the totals, one of them has to give way."""
        return self._group, self._same_total[self._group] & self._servable

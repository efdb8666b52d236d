"""What the operator has seen of the loads so far, and plans within."""

from collections.abc import Iterator

import numpy as np

from market_sim._reductions import totals
from market_sim._types import Bools, Floats
from market_sim.scenarios.market import Layout

_SAME = 1e-10
_RELAPSE = 3  # rounds for which a total must stand again once it has moved; twice that next time


class Habits:
    """Loads that were never negative, and systems whose total does not change.

    A schedule that respects them spares the rounds in which prices would teach the same. They
    are guesses: the first answer that breaks one ends it, and no verdict rests on them.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._total: Floats | None = None
        self._never_negative = np.ones(len(layout.bus), dtype=bool)
        self._same_total = np.ones(len(layout.parts), dtype=bool)
        self._streak, self._convincing = np.zeros((2, len(layout.parts)), dtype=int)
        self._servable = True
        self._impossible: set[bytes] = set()

    def see(self, load: Floats) -> None:
        total = totals(self._layout.system, load, len(self._same_total))
        if self._total is not None:
            same = np.abs(total - self._total) <= _SAME * np.abs(total)
            broken = self._same_total & ~same
            self._convincing[broken] = np.maximum(2 * self._convincing[broken], _RELAPSE)
            self._streak = (self._streak + 1) * same
        self._same_total = (self._streak >= self._convincing) & (total != 0)
        self._never_negative &= load >= 0
        self._total = total

    def bounds(self, signs: bool) -> Iterator[tuple[Floats, Floats]]:
        """On each load and each total, tightest first."""
        loads, systems = len(self._never_negative), len(self._same_total)
        self._servable = True
        if self._total is not None:
            least = np.where(self._never_negative & signs, 0.0, -np.inf)
            for held in (self._same_total, np.zeros(systems, dtype=bool)):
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
    def steady(self) -> Bools:
        """For each load, whether its system keeps its total. While the grid cannot serve the
        totals, one of them has to give way."""
        return self._same_total[self._layout.system] & self._servable

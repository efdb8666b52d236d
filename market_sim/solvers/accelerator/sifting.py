"""Which of a large program's variables are worth solving for: most units are off or at full."""

import numpy as np

from market_sim._types import Bools, Floats
from market_sim.solvers.active_set import EXACT
from market_sim.solvers.program import Program, triplets

_NEAR, _WIDER = 0.15, 4.0  # a gain, as a share of the usual price


class Sifting:
    """A variable of one row, and tied to no other by its cost, is held at the bound that its
    price puts it on. It joins the `working` ones, for good, once that price comes near its cost."""

    def __init__(self, program: Program, columns: np.ndarray) -> None:
        left, right, _ = triplets(program.hessian)
        lone = np.diff(program.matrix.indptr) == 1
        lone[left[left != right]] = False
        self._worth = (abs(program.matrix).T @ program.dual_scale)[columns]
        self._lone = lone[columns] & (self._worth > 0)
        self.working: Bools = np.ones(len(columns), dtype=bool)
        self._at_upper, self._near = ~self.working, _NEAR
        self._gain: Floats | None = None

    def held(self, lower: Floats, upper: Floats) -> Floats:
        """Zero for the working variables."""
        return np.where(self.working, 0.0, np.where(self._at_upper, upper, lower))

    def begin(self, gain: Floats, lower: Floats, upper: Floats) -> None:
        """`gain` is what one more of each variable is worth, at a rough solution."""
        self._at_upper = gain > 0
        self.working = ~self._lone | np.isinf(np.where(self._at_upper, upper, lower))
        self._admit(gain, lower < upper)

    def review(self, gain: Floats, lower: Floats, upper: Floats, spared: int) -> bool:
        """Admit more variables, and say so, if more than `spared` would gain by moving."""
        wrong = np.where(self._at_upper, -gain, gain) > EXACT * self._worth
        if (wrong & ~self.working & (lower < upper)).sum() > spared:
            self._admit(gain, lower < upper)
            return True
        self._gain = gain
        return False

    def widen(self, lower: Floats, upper: Floats) -> bool:
        """After a failure with too few variables; False if there are no more."""
        before = self.working.sum()
        while self._gain is not None and self.working.sum() == before:
            if (self.working | (lower == upper)).all():
                return False
            self._near *= _WIDER
            self._admit(self._gain, lower < upper)
        self._near = _NEAR
        return bool(self.working.sum() > before)

    def _admit(self, gain: Floats, movable: Bools) -> None:
        self._gain = gain
        self.working = self.working | movable & (
            np.where(self._at_upper, gain, -gain) < self._near * self._worth
        )

"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from market_sim._types import Floats

_MEMORY = 10
_REGULARISATION = 1e-10
_GROWTH = 1.001  # a step that grows by more than this has left the stretch that was learned
_REACH = 20.0  # the longest first extrapolation, in plain steps
_STEADY, _DRIFT = 0.05, 0.97  # on a flat stretch steps change this little, and mixing leaves this
_BOLDER = 3.0
_BOLDEST = 1e6


class AndersonMixer:
    """Mixes the last iterates so that their steps cancel as nearly as they can.

    What no mix cancels is a drift over a flat stretch, which is crossed in ever longer strides.
    A step that grows clears the memory. When `cautious`, the jump that led to it is also undone,
    so that the run falls back on the plain iteration.
    """

    def __init__(self, cautious: bool = False) -> None:
        self.cautious = cautious
        self.forget()

    def forget(self) -> None:
        self._targets: list[Floats] = []  # where each plain step would have led
        self._steps: list[Floats] = []
        self._stride, self._reach = 1.0, _REACH

    def next(self, state: Floats, step: Floats) -> Floats:
        """The state after `state`, from which the plain iteration would move by `step`."""
        size = _length(step)
        if self._steps and size > _GROWTH * min(map(_length, self._steps[-2:])):
            undo, plain = self.cautious and len(self._steps) > 1, self._targets[-1]
            self.forget()
            if undo:
                return plain
        self._targets = [*self._targets[-_MEMORY:], state + step]
        self._steps = [*self._steps[-_MEMORY:], step]
        if len(self._steps) == 1 or size == 0:
            return state + step

        step_changes, moves = np.diff(self._steps, axis=0), np.diff(self._targets, axis=0)
        gram = step_changes @ step_changes.T
        ridge = _REGULARISATION * (gram.diagonal() + (moves**2).sum(axis=1)) + 1e-14 * size**2
        weights = np.linalg.solve(gram + np.diag(ridge), step_changes @ step)
        steady = _length(step_changes[-1]) < _STEADY * size
        drifting = steady and _length(step - weights @ step_changes) > _DRIFT * size
        self._stride = min(self._stride * _BOLDER, _BOLDEST) if drifting else 1.0
        if (wanted := _length(weights @ moves)) > self._reach * size:
            weights *= self._reach * size / wanted
            self._reach = min(self._reach * _BOLDER, _BOLDEST)
        return state + step - weights @ moves + (self._stride - 1) * (step - weights @ step_changes)


def _length(vector: Floats) -> float:
    return float(vector @ vector) ** 0.5

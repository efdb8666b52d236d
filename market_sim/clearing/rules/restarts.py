"""When the proximal rule gives up its heuristics for a while."""

import math

_FIRST_PATIENCE = 40  # rounds
_PROGRESS = 0.5  # the residual must fall to this share of its best value


class Restarts:
    """A run that has not halved its residual for 40 rounds starts again from where it is.

    It then plays 20 plain rounds, in which the slopes stay fixed, as the proof of convergence of
    Douglas-Rachford splitting requires. Each restart doubles both numbers.
    """

    def __init__(self) -> None:
        self._patience = _FIRST_PATIENCE
        self._best_residual = math.inf
        self._rounds_without_progress = 0
        self._plain_rounds_left = 0

    @property
    def in_plain_rounds(self) -> bool:
        return self._plain_rounds_left > 0

    def is_due_after(self, residual: float) -> bool:
        """Count a round that ended with this residual, and say whether to restart now."""
        self._plain_rounds_left -= 1
        self._rounds_without_progress += 1
        if residual < _PROGRESS * self._best_residual:
            self._best_residual = residual
            self._rounds_without_progress = 0
        if self._rounds_without_progress < self._patience:
            return False
        self._best_residual = math.inf
        self._rounds_without_progress = 0
        self._plain_rounds_left = self._patience // 2
        self._patience *= 2
        return True

"""When the proximal rule gives up its guesses for a while."""

import math

_FIRST_SPAN = 40
_PROGRESS = 0.5


class Restarts:
    """A run that has not halved its residual for a span of rounds starts again from where it is.

    For half a span it then plays plain Douglas-Rachford splitting with fixed slopes, which is
    proved to converge. Each restart doubles the span.
    """

    def __init__(self) -> None:
        self._span, self._best, self._waited, self._plain_for = _FIRST_SPAN, math.inf, 0, 0

    @property
    def plain(self) -> bool:
        return self._plain_for > 0

    def due(self, residual: float) -> bool:
        self._plain_for -= 1
        self._waited += 1
        if residual < _PROGRESS * self._best:
            self._best, self._waited = residual, 0
        if self._waited < self._span:
            return False
        self._best, self._waited, self._plain_for = math.inf, 0, self._span // 2
        self._span *= 2
        return True

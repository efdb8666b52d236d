"""Recognises a damped rule that goes round in a cycle, or swings ever more widely."""

from collections import deque

from market_sim._reductions import largest
from market_sim._types import Floats

_LONGEST_PERIOD = 64
# A state recurs if it is this near to an earlier one, as a share of the largest swing between them.
_RECURS = 1e-6
_NEARLY_RECURS = 1e-3
_TREND_ROUNDS = 8  # growth must last longer than this to count
_LEAST_GROWTH = 1.001  # over two rounds


class Oscillation:
    """The state is what a rule carries to the next round. A swing is its change in one round."""

    def __init__(self, delay: int, tolerance: float) -> None:
        self._delay = delay
        self._tolerance = tolerance
        self._states: deque[Floats] = deque(maxlen=2 * _LONGEST_PERIOD + delay + 1)
        self._swings: list[float] = []

    def observe(self, state: Floats) -> None:
        if self._states:
            self._swings.append(largest(state - self._states[-1]))
        self._states.append(state)

    def period(self) -> int | None:
        """The number of rounds after which the states repeat, if they do."""
        negligible_swing = self._tolerance * largest(self._states[-1])
        longest = min(_LONGEST_PERIOD, len(self._swings) // 2)
        for period in range(2, longest + 1):
            swing = max(self._swings[-period:])
            # Loads that respond late depend on earlier states too, so more of them must repeat.
            rounds = min(period + self._delay, len(self._states) - period)
            if swing > negligible_swing and self._repeats(period, rounds, _RECURS * swing):
                return self._shortest_period(period, swing)
        return None

    def has_grown_by(self, factor: float) -> bool:
        """Whether the swings have grown for a while without a pause, and by `factor` in all.

        Swings up and down may differ in size, so each is compared with the last but one.
        """
        swings = self._swings
        first = len(swings) - 1
        while first >= 2 and swings[first] > _LEAST_GROWTH * swings[first - 2]:
            first -= 1
        if len(swings) - first <= _TREND_ROUNDS:
            return False
        return swings[-1] > factor * max(swings[first - 1], swings[first])

    def _shortest_period(self, period: int, swing: float) -> int:
        """A cycle that is approached from alternate sides first recurs at twice its period."""
        half = period // 2
        if period % 2 == 0 and half > 1 and self._repeats(half, half, _NEARLY_RECURS * swing):
            return half
        return period

    def _repeats(self, period: int, rounds: int, distance: float) -> bool:
        """Whether each of the last `rounds` states is within `distance` of that a period before."""
        states = self._states
        return all(
            largest(states[-back] - states[-back - period]) <= distance
            for back in range(1, rounds + 1)
        )

"""When a run is over, and why: converged, cycling, diverging, or out of rounds."""

from collections import deque

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.results.history import Round
from market_sim.results.settings import Settings
from market_sim.results.verdicts import Stop

_LONGEST_PERIOD = 64
_REPEAT = 1e-6  # a state recurs if it is this near, as a share of the moves in between
_TREND = 8  # rounds over which growth counts as a trend
_STALL_ROUNDS, _STALL_SPREAD = 3, 1.1  # a residual that stays within this factor has stalled
_NEAR = 100.0  # times the tolerance


class StoppingRule:
    """Follows the rounds of one run."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._states: deque[Floats] = deque(maxlen=2 * _LONGEST_PERIOD + settings.delay + 1)
        self._moves: list[float] = []
        self._rounds = 0
        self._residuals: deque[float] = deque(maxlen=_STALL_ROUNDS)
        self._stalled_nearby = False

    def see(self, played: Round) -> Stop | None:
        settings = self._settings
        self._rounds += 1
        if not np.isfinite(played.state).all():
            return Stop("diverged", "Loads or prices grew without limit.")
        if self._has_settled(played.residual):
            return self._settled(played)
        if settings.update != "proximal" and not settings.noise:
            if self._states:
                self._moves.append(largest(played.state - self._states[-1]))
            self._states.append(played.state)
            if period := self._period():
                return Stop("cycling", f"Prices and loads repeat every {period} rounds.", period)
            last = self._rounds >= settings.max_rounds
            if self._growing(1.05 if last else 100.0):
                return Stop("diverged", "Each swing is larger than the one before.")
        if self._rounds >= settings.max_rounds:
            still = (
                f"The residual is {played.residual:.1e}, above the tolerance {settings.tolerance:g}"
            )
            if played.residual <= settings.tolerance:
                still = "The residual had stalled, and only the last round is within the tolerance"
            noisy = ", and noisy prices keep it there" if settings.noise else ""
            return Stop("out_of_rounds", f"{still}{noisy}.")
        return None

    def _has_settled(self, residual: float) -> bool:
        """Near the edge of feasibility, prices can drift far on a residual that has stalled just
        above the tolerance. One round that dips below it then proves nothing, so it takes two."""
        settings, before = self._settings, self._residuals
        confirmed = not self._stalled_nearby or before[-1] <= settings.tolerance
        before.append(residual)
        if settings.update == "proximal" and len(before) == _STALL_ROUNDS:
            ceiling = min(_STALL_SPREAD * min(before), _NEAR * settings.tolerance)
            self._stalled_nearby |= max(before) <= ceiling
        return residual <= settings.tolerance and confirmed

    def _settled(self, played: Round) -> Stop:
        if shed := np.abs(played.dispatch.shed).sum():
            lost = f"${self._settings.value_of_lost_load:,.0f}/MWh"
            return Stop("shedding", f"The loop came to rest with {shed:,.4g} MW shed at {lost}.")
        return Stop("converged", "Prices and loads agree.")

    def _period(self) -> int | None:
        states, moves = self._states, self._moves
        for period in range(2, min(_LONGEST_PERIOD, len(moves) // 2) + 1):
            near = _REPEAT * max(moves[-period:])
            # Late responses remember further back than one state does.
            span = min(period + self._settings.delay, len(states) - period)
            if near > 1e-6 * self._settings.tolerance * largest(states[-1]) and all(
                largest(states[-back] - states[-back - period]) <= near
                for back in range(1, span + 1)
            ):
                return self._shortest(period)
        return None

    def _shortest(self, period: int) -> int:
        """An orbit that is approached from alternate sides first recurs at twice its period."""
        states, near = self._states, 1e3 * _REPEAT * max(self._moves[-period:])
        half = period // 2
        repeats = (
            period % 2 == 0
            and half > 1
            and all(
                largest(states[-back] - states[-back - half]) <= near for back in range(1, half + 1)
            )
        )
        return half if repeats else period

    def _growing(self, factor: float) -> bool:
        """Whether swings have grown for a while without a pause, and by `factor` in all."""
        moves, first = self._moves, len(self._moves) - 1
        while first >= 2 and moves[first] > moves[first - 2] * 1.001:
            first -= 1
        return len(moves) - first > _TREND and moves[-1] > factor * max(
            moves[first - 1 : first + 1]
        )

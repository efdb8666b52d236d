"""A secant step through the last probes: Anderson's method, but for slopes that may change."""

import numpy as np

from market_sim._types import Floats
from market_sim.clearing.rules.curve_points import CurvePoints

_MEMORY = 8
_REGULARISATION = 1e-10
_GROWTH = 1.001  # a gap that grows by more than this has left the stretch that was learned
_REACH = 20.0  # the longest first extrapolation, in plain steps
_BOLDER = 3.0


class Secant:
    """While the same limits bind, both sides are affine, so a mix of probes is a probe too."""

    def __init__(self) -> None:
        self._probes: list[Floats] = []
        self._reach = _REACH

    def mix(self, probe: CurvePoints, slope: Floats, cautious: bool) -> CurvePoints:
        """The mix in which the two sides are nearest. When `cautious`, a jump that widened the
        gap is undone, so that the run falls back on the plain iteration."""
        root, newest = np.sqrt(slope), np.array(probe)
        probes = np.array([*self._probes[-_MEMORY:], newest])
        schedule, price, load, bid = probes.transpose(1, 0, 2)
        gaps = np.concatenate([root * (load - schedule), (bid - price) / root], axis=1)
        lengths = np.sqrt((gaps**2).sum(axis=1))
        if len(probes) > 1 and lengths[-1] > _GROWTH * lengths[-3:-1].min():
            back = probes[-2] if cautious and len(probes) > 2 else newest
            self._probes, self._reach = [back], _REACH
            return CurvePoints(*back)
        self._probes = list(probes)
        if len(probes) == 1 or not lengths[-1]:
            return probe
        changes, wishes = gaps[:-1] - gaps[-1], root * load + price / root
        moves, gram = wishes[:-1] - wishes[-1], changes @ changes.T
        ridge = _REGULARISATION * (gram.diagonal() + (moves**2).sum(axis=1) + lengths[-1] ** 2)
        weights = -np.linalg.solve(gram + np.diag(ridge), changes @ gaps[-1])
        if (wanted := np.linalg.norm(weights @ moves)) > self._reach * lengths[-1]:
            weights *= self._reach * lengths[-1] / wanted
            self._reach *= _BOLDER
        return CurvePoints(*(newest + np.tensordot(weights, probes[:-1] - newest, 1)))

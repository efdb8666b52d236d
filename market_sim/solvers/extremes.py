"""Hides a scaled program's extreme bounds and costs from an interior-point method.

A limit of 1e9 MW, or a cost of 1e9 that bars a site, seldom matters to the answer but ruins the
method's accuracy. Sharpening works on the true program, so the answer is that program's.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.solvers.program import Program, Solution

_EXTREME = 1e4  # times the typical size
_CEILING_GROWTH = 100.0
_IN_USE = 1e-4  # a variable this far above its lower bound has its cost paid


def without_remote_bounds(program: Program) -> Program:
    remote = _EXTREME * largest(program.rhs, 1.0)
    return replace(
        program,
        lower=np.where(program.lower < -remote, -np.inf, program.lower),
        upper=np.where(program.upper > remote, np.inf, program.upper),
    )


class CostCeiling:
    """Lowers prohibitive costs to a ceiling, which is a multiple of each variable's cost scale.

    If the answer pays a lowered cost, that cost matters after all. The ceiling then rises, stays
    up for later solves, and the program is solved again.
    """

    def __init__(self, cost_scale: Floats) -> None:
        self._cost_scale = cost_scale
        self._multiple = _EXTREME

    def raise_above(self, paid_costs: Floats) -> None:
        """Leave room for the costs that a nearby solution pays; the others are given as zero."""
        highest = (paid_costs / self._cost_scale).max(initial=0.0)
        self._multiple = max(self._multiple, _CEILING_GROWTH * highest)

    def solve(
        self, backend: Callable[[Program], Solution | None], program: Program
    ) -> Solution | None:
        """Solve with the costs under the ceiling, and without remote bounds."""
        moderate = without_remote_bounds(program)
        while True:
            ceiling = self._multiple * self._cost_scale
            lowered = np.isfinite(program.lower) & (program.cost > ceiling)
            found = backend(replace(moderate, cost=np.where(lowered, ceiling, program.cost)))
            if found is None or not (found.x[lowered] > program.lower[lowered] + _IN_USE).any():
                return found
            self._multiple *= _CEILING_GROWTH

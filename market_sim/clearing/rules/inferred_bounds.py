"""Bounds on the schedules, which the operator infers from the loads that it has seen."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from market_sim._types import Bools, Floats, Ints
from market_sim.errors import SolverError
from market_sim.scenarios.market import Layout
from market_sim.solvers import Fallback, Infeasible, note_fallback

_Solved = TypeVar("_Solved")

_SAME_TOTAL = 1e-10  # a relative change that is only rounding
_REPEATS_TO_TRUST_AGAIN = 3


class InferredBounds:
    """The operator assumes that a load stays non-negative, and that a total stays fixed, until a
    response shows otherwise. That saves the rounds in which prices would teach it the same.

    The bounds only steer the schedules. A run converges when loads and schedules agree, so a wrong
    assumption costs rounds and cannot make an answer wrong.
    """

    def __init__(self, layout: Layout) -> None:
        self._totals = FixedTotals(layout)
        self._never_negative = np.ones(len(layout.bus), dtype=bool)
        self._unservable: set[bytes] = set()
        self._totals_were_served = True

    def observe(self, load: Floats) -> None:
        self._totals.observe(load)
        self._never_negative &= load >= 0

    def solve_within(
        self, solve: Callable[[Floats, Floats], _Solved], non_negative: bool
    ) -> _Solved:
        """Call `solve(lower, upper)` with bounds on each load and then on each group's total.

        If it finds no dispatch within them, some assumption must be wrong. The totals are dropped
        first, and then the signs. A set of bounds that has failed once is not tried again.
        """
        no_load = np.zeros_like(self._never_negative)
        no_total = np.zeros_like(self._totals.fixed)
        signs = self._never_negative if non_negative else no_load
        attempts = [self._totals.fixed, no_total] if self._totals.is_known else []

        self._totals_were_served = True
        for fixed in attempts:
            bounded = signs.tobytes() + fixed.tobytes()
            if bounded not in self._unservable:
                try:
                    return solve(*self._bounds(signs, fixed))
                except SolverError as error:
                    if not isinstance(error, Infeasible):
                        note_fallback(Fallback.BOUNDS_DROPPED)
                    self._unservable.add(bounded)
            self._totals_were_served = False
        return solve(*self._bounds(no_load, no_total))

    @property
    def group(self) -> Ints:
        """For each load, the group whose total it counts toward."""
        return self._totals.group

    @property
    def in_fixed_total(self) -> Bools:
        """For each load, whether its group keeps its total. If the grid cannot serve the totals,
        one of them has to give way, so none counts as fixed."""
        return self._totals.fixed[self.group] & self._totals_were_served

    def _bounds(self, non_negative: Bools, fixed: Bools) -> tuple[Floats, Floats]:
        least_load = np.where(non_negative, 0.0, -np.inf)
        most_load = np.full(len(non_negative), np.inf)
        least_total = np.where(fixed, self._totals.value, -np.inf)
        most_total = np.where(fixed, self._totals.value, np.inf)
        return np.concatenate([least_load, least_total]), np.concatenate([most_load, most_total])


class FixedTotals:
    """Finds the groups of loads whose total does not change, such as a fixed workload's.

    The groups are those of `Layout.groups`: each system, and in a window also the system at each
    bus and in each period. A system's total counts as fixed from the first response, and a smaller
    group's from its first repeat.

    A total that has moved must repeat three times to count again, and twice as often after each
    further move. Near the edge of feasibility, a total that is wrongly held sends prices soaring.
    """

    def __init__(self, layout: Layout) -> None:
        groups = layout.sums.shape[0]
        self._layout = layout
        self._is_system = np.arange(groups) < len(layout.slices)
        self._repeats = np.zeros(groups, dtype=int)
        self._repeats_needed = np.where(self._is_system, 0, 1)
        self.is_known = False
        self.value = np.zeros(groups)  # by group, the last total
        self.fixed = np.zeros(groups, dtype=bool)  # by group
        self.group = layout.system  # by load

    def observe(self, load: Floats) -> None:
        total = self._layout.sums @ load
        if self.is_known:
            self._count_repeats(total)
        trusted = self._repeats >= self._repeats_needed

        self.group = self._finest_grouping(trusted)
        in_use = np.isin(np.arange(len(total)), self.group)
        # A system that draws nothing has been priced out, and will be back at a lower price.
        priced_out = self._is_system & (total == 0)
        self.fixed = trusted & in_use & ~priced_out
        self.value = total
        self.is_known = True

    def _count_repeats(self, total: Floats) -> None:
        repeated = np.abs(total - self.value) <= _SAME_TOTAL * np.abs(total)
        self._repeats = np.where(repeated, self._repeats + 1, 0)
        broken = self.fixed & ~repeated
        doubled = 2 * self._repeats_needed[broken]
        self._repeats_needed[broken] = np.maximum(doubled, _REPEATS_TO_TRUST_AGAIN)

    def _finest_grouping(self, trusted: Bools) -> Ints:
        """Split a system by bus or by period if all the totals of that split are trusted."""
        group = self._layout.system
        for finer in self._layout.groups[1:]:
            all_trusted = self._layout.each_system(np.logical_and, trusted[finer])
            group = np.where(all_trusted, finer, group)
        return group

"""Sifting: solving only for the variables that matter. Most units are clearly off, or at full."""

import numpy as np

from market_sim._types import Bools, Floats, Ints
from market_sim.solvers.accuracy import EXACT
from market_sim.solvers.program import Program, triplets

_NEARLY_MARGINAL = 0.15  # a reduced cost below this share of the usual price


class Sifting:
    """Divides some of a program's variables into those that are held and those that are `working`.

    Only a variable that is in one row, and is tied to no other by its cost, can be held: at the
    bound that the row's price puts it on. It starts working once that price comes near its cost.
    The methods take arrays over `variables`.
    """

    def __init__(self, program: Program, variables: Ints) -> None:
        rows, columns, _ = triplets(program.hessian)
        stands_alone = np.diff(program.matrix.indptr) == 1
        stands_alone[rows[rows != columns]] = False
        self._usual_price = (abs(program.matrix).T @ program.dual_scale)[variables]
        self._can_be_held = stands_alone[variables] & (self._usual_price > 0)
        self.working: Bools = np.ones(len(variables), dtype=bool)
        self._at_upper = np.zeros(len(variables), dtype=bool)

    def held_values(self, lower: Floats, upper: Floats) -> Floats:
        """Zero for the working variables."""
        return np.where(self.working, 0.0, np.where(self._at_upper, upper, lower))

    def begin(self, reduced_cost: Floats, lower: Floats, upper: Floats) -> None:
        """Choose anew, from the reduced costs at an approximate solution."""
        self._at_upper = reduced_cost < 0
        self.working = ~self._can_be_held | np.isinf(np.where(self._at_upper, upper, lower))
        self.admit_marginal(reduced_cost, lower, upper)

    def wrongly_held(self, reduced_cost: Floats, lower: Floats, upper: Floats) -> int:
        """How many held variables would lower the cost by leaving their bound."""
        would_gain = self._cost_of_leaving(reduced_cost) < -EXACT * self._usual_price
        return int((would_gain & ~self.working & (lower < upper)).sum())

    def admit_marginal(self, reduced_cost: Floats, lower: Floats, upper: Floats) -> None:
        """Let those work that are wrongly held, or nearly so."""
        marginal = self._cost_of_leaving(reduced_cost) < _NEARLY_MARGINAL * self._usual_price
        self.working = self.working | (marginal & (lower < upper))

    def admit_all(self) -> None:
        self.working = np.ones(len(self.working), dtype=bool)

    def _cost_of_leaving(self, reduced_cost: Floats) -> Floats:
        return np.where(self._at_upper, -reduced_cost, reduced_cost)

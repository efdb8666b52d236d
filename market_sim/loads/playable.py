"""The ability to have some members played from outside, while the others answer as usual."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats, Ints
from market_sim.loads.convex import standard_form
from market_sim.loads.programs import Quadratic
from market_sim.loads.protocol import Response
from market_sim.solvers import Solver, Unbounded

_GIVE = 1e-10  # of a decision's size: a feasible point is only so exact
_RIDGE = 1e-9  # keeps the others' decisions definite, without bending the players'


class Seat(NamedTuple):
    """A member's decisions: their variables in the program, and their places in an action."""

    variables: Ints
    places: Ints
    size: int
    most_mw: float  # infinite where nothing limits it


class Playable(Quadratic):
    def seats(self) -> dict[str, Seat]:
        raise NotImplementedError

    def payoffs(self, response: Response, price: Floats) -> dict[str, float]:
        """By member, in $ an hour, summed over the periods."""
        return {name: -bill for name, bill in self.bills(response, price).items()}


class Players:
    """Players get the feasible decisions nearest to their wishes, which leave the others room for
    theirs. The others then answer the prices, and the players."""

    def __init__(self, system: Playable, players: Sequence[str]) -> None:
        self._system, self._seats = system, {name: system.seats()[name] for name in players}
        self._own, self._load, _ = standard_form(system.program("equilibrium"))
        own, self._played = (
            self._own,
            np.concatenate([seat.variables for seat in self._seats.values()]),
        )
        self._unit = np.maximum(self._load.sum(axis=0), 1e-300)  # MW for each of a decision
        size = own.scale[self._played].max(initial=1e-300)
        self._weight = _RIDGE / own.scale**2
        self._weight[self._played] = 1 / size**2
        self._nearest = Solver(
            replace(own.without_objective(), hessian=sp.diags_array(self._weight, format="csc"))
        )
        self._others = Solver(own) if len(players) < len(system.seats()) else None

    def answer(self, wishes_mw: Mapping[str, Floats], price: Floats) -> Response:
        own, played, wish = self._own, self._played, np.zeros(self._own.size)
        for name, seat in self._seats.items():
            wish[seat.variables] = wishes_mw[name][seat.places] / self._unit[seat.variables]
        self._nearest.update(cost=-self._weight * wish)
        solution = self._nearest.solve()
        if self._others:
            lower, upper, give = own.lower.copy(), own.upper.copy(), _GIVE * own.scale
            lower[played] = np.maximum(lower, solution.x - give)[played]
            upper[played] = np.minimum(upper, solution.x + give)[played]
            self._others.update(cost=own.cost + price @ self._load, lower=lower, upper=upper)
            try:
                solution = self._others.solve()
            except Unbounded:
                return Response(np.full(len(price), np.inf))
        return self._system.describe(solution)

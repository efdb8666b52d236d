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

_SLACK = 1e-10  # of a decision's size; the solver's feasible points are no more exact than this
_OTHERS_WEIGHT = 1e-9  # makes the others' decisions unique, and is too small to move the players'


class Seat(NamedTuple):
    """How a player takes a member's place. An action is the vector of MW that it asks for."""

    variables: Ints  # the member's variables in the program
    action_entries: Ints  # for each of those, its entry in an action
    action_size: int
    most_mw: float  # infinite where nothing limits it


class Playable(Quadratic):
    def seats(self) -> dict[str, Seat]:
        """By the member's name."""
        raise NotImplementedError

    def payoffs(self, response: Response, price: Floats) -> dict[str, float]:
        """By member, in $ an hour, summed over the periods."""
        return {name: -bill for name, bill in self.bills(response, price).items()}


class Players:
    """A system in which some members are played from outside.

    The players get the feasible decisions that are nearest to what they ask for. Feasible means
    that the other members can still meet their needs. Those then answer the prices and the players.
    """

    def __init__(self, system: Playable, players: Sequence[str]) -> None:
        seats = system.seats()
        program, self._load, _ = standard_form(system.program("equilibrium"))
        self._system, self._program = system, program
        self._seats = {name: seats[name] for name in players}
        self._played = np.concatenate([seat.variables for seat in self._seats.values()])
        self._mw_per_unit = np.maximum(self._load.sum(axis=0), 1e-300)
        self._weight = _OTHERS_WEIGHT / program.scale**2
        self._weight[self._played] = 1 / program.scale[self._played].max(initial=1e-300) ** 2
        distance = sp.diags_array(self._weight, format="csc")
        self._nearest = Solver(replace(program.without_objective(), hessian=distance))
        self._others = Solver(program) if len(players) < len(seats) else None

    def answer(self, actions_mw: Mapping[str, Floats], price: Floats) -> Response:
        program, played = self._program, self._played
        requested = np.zeros(program.size)
        for name, seat in self._seats.items():
            requested_mw = actions_mw[name][seat.action_entries]
            requested[seat.variables] = requested_mw / self._mw_per_unit[seat.variables]
        self._nearest.update(cost=-self._weight * requested)
        solution = self._nearest.solve()
        if self._others:
            lower, upper = program.lower.copy(), program.upper.copy()
            slack = _SLACK * program.scale
            lower[played] = np.maximum(lower, solution.x - slack)[played]
            upper[played] = np.minimum(upper, solution.x + slack)[played]
            self._others.update(cost=program.cost + price @ self._load, lower=lower, upper=upper)
            try:
                solution = self._others.solve()
            except Unbounded:
                return Response(np.full(len(price), np.inf))
        return self._system.describe(solution)

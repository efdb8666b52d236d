"""The Mesa agents of the load systems, and of their members."""

from dataclasses import replace
from functools import cache

import mesa

from market_sim.loads.protocol import PriceSignal, Response
from market_sim.loads.system import LoadSystem, Move


class Member(mesa.Agent):
    """One who decides for themselves within a system, such as a company."""

    def __init__(self, model: mesa.Model, name: str, number: int) -> None:
        super().__init__(model)
        self.name = name
        self._number = number

    def take_turn(self, move: Move) -> None:
        move(self._number)


@cache
def _member_class(role: str) -> type[Member]:
    """A class named after the role, because Mesa groups a model's agents by their class."""
    return type(role, (Member,), {})


class LoadAgent(mesa.Agent):
    """Responds to the posted prices, starting from what it did last."""

    def __init__(self, model: mesa.Model, system: LoadSystem) -> None:
        super().__init__(model)
        self.system = system
        self.members = [
            _member_class(system.role)(model, name, number)
            for number, name in enumerate(system.members)
        ]
        self.response: Response | None = None

    def respond(self, signal: PriceSignal) -> Response:
        signal = replace(signal, previous=self.response)
        self.response = self.system.respond_in_turn(signal, self._let_members_move)
        return self.response

    def _let_members_move(self, move: Move) -> None:
        for member in self.members:
            member.take_turn(move)

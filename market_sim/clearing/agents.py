"""The Mesa agent of a load system, such as an EV fleet."""

from dataclasses import replace
from typing import TYPE_CHECKING

import mesa

from market_sim.loads.protocol import PriceSignal, Response

if TYPE_CHECKING:
    from market_sim.loads.system import LoadSystem


class LoadAgent(mesa.Agent):
    """Responds to the posted prices, starting from what it did last."""

    def __init__(self, model: mesa.Model, system: "LoadSystem") -> None:
        super().__init__(model)
        self.system = system
        self.response: Response | None = None

    def respond(self, signal: PriceSignal) -> Response:
        self.response = self.system.respond(replace(signal, previous=self.response))
        return self.response

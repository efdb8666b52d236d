"""The Mesa agents of a datacenter system: one for each company, and one that reports for all."""

from dataclasses import replace
from typing import TYPE_CHECKING

import mesa

from market_sim._types import Floats
from market_sim.clearing.agents import LoadAgent
from market_sim.loads.datacenter.game import Game, JobPrices, best_response
from market_sim.loads.protocol import PriceSignal, Response

if TYPE_CHECKING:
    from market_sim.loads.datacenter.system import DatacenterSystem


class Company(mesa.Agent):
    def __init__(self, model: mesa.Model, name: str, game: Game, index: int) -> None:
        super().__init__(model)
        self.name, self._game, self._index = name, game, index

    def respond(self, prices: JobPrices, allocation: Floats) -> None:
        """Solve (20), given what the others run; only this company's row changes."""
        best_response(self._game, prices, allocation, self._index, 1e-3)


class DatacenterAgent(LoadAgent):
    """Each company reacts to the new prices; then they react to each other until none moves."""

    system: "DatacenterSystem"

    def __init__(self, model: mesa.Model, system: "DatacenterSystem") -> None:
        super().__init__(model, system)
        self.companies = [
            Company(model, name, system.game, index) for index, name in enumerate(system.companies)
        ]

    def respond(self, signal: PriceSignal) -> Response:
        signal = replace(signal, previous=self.response)
        prices, allocation = self.system.opening_position(signal)
        for company in self.companies:
            company.respond(prices, allocation)
        self.response = self.system.settle(signal, prices, allocation)
        return self.response

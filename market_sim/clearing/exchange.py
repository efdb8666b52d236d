"""Where operator and loads meet: all that an update rule can see of the market."""

from dataclasses import dataclass

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.clearing.agents import LoadAgent
from market_sim.clearing.operator import Operator
from market_sim.loads.protocol import PriceSignal, Response
from market_sim.scenarios.market import Layout

_ROUGHEST, _FINEST = 1e-6, 1e-13
_INNER_SHARE = 1e-5  # answers must be this much finer than the loop's residual


@dataclass(eq=False)
class Exchange:
    operator: Operator
    agents: dict[str, LoadAgent]
    layout: Layout
    inner_error: float = 0.0

    def ask(self, price: Floats, slope: Floats, schedule: Floats, residual: float) -> Floats:
        """Post stacked price curves, and return the loads. Early answers may be rough."""
        tolerance = max(min(_INNER_SHARE * residual, _ROUGHEST), _FINEST)
        load, self.inner_error = np.empty(len(price)), 0.0
        for name, part in self.layout.parts.items():
            signal = PriceSignal(price[part], slope[part], schedule[part], tolerance)
            response = self.agents[name].respond(signal)
            if not np.isfinite(response.load_mw).all():
                raise OverflowError(f"at the posted prices {name} wants unlimited power")
            load[part] = response.load_mw
            self.inner_error = max(self.inner_error, response.error)
        return load

    def sizes(self, load: Floats) -> Floats:
        return self.layout.sizes(load, self.operator.grid)

    def imbalance(self, load: Floats, other: Floats) -> float:
        """The largest difference, as a share of its own system's load."""
        return largest((load - other) / self.sizes(load))

    def responses(self) -> dict[str, Response]:
        return {name: agent.response for name, agent in self.agents.items() if agent.response}

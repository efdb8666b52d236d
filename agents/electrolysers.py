"""Electrolysers: an agent that also offers its convex program, and so gets every check.

market-sim welfare agents/hydrogen.toml --plugin agents/electrolysers.py
"""

import numpy as np

import market_sim as ms


class Electrolysers:
    """A plant at each bus. Running at s MW earns `value * s - wear * s^2 / 2` before power."""

    def __init__(self, buses: list[str], capacity_mw: float, value: float, wear: float) -> None:
        self.buses = buses
        self.capacity_mw, self.value, self.wear = capacity_mw, value, wear

    def respond(self, signal: ms.PriceSignal) -> ms.Response:
        # The last MW earns value - wear * s, and costs intercept + slope * s.
        wanted = (self.value - signal.intercept) / (self.wear + signal.slope)
        load = np.clip(wanted, 0, self.capacity_mw)
        loss = float(load @ (self.wear * load / 2 - self.value))
        return ms.Response(load, disutility=loss, potential=loss, details={"decision": load})

    def program(self, objective: str) -> ms.ConvexProgram:
        """No plant harms another, so the equilibrium and society have the same objective."""
        each = np.eye(len(self.buses))
        return ms.ConvexProgram(
            load=each, cost=-self.value, hessian=self.wear * each, upper=self.capacity_mw
        )


KINDS = {"electrolysers": Electrolysers}

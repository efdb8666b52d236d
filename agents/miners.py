"""Coin miners: a black box that only answers prices and slopes. It gets the certificate.

market-sim run agents/mining.toml --plugin agents/miners.py
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

import market_sim as ms


class Miners:
    """Machines switch off one by one as the price passes what each of them earns."""

    def __init__(self, buses: list[str], fleet_mw: float, break_even: float, spread: float) -> None:
        self.buses = buses
        self.fleet_mw, self.break_even, self.spread = fleet_mw, break_even, spread

    def respond(self, signal: ms.PriceSignal) -> np.ndarray:
        """At each bus, the load that the miners want at the price which that load would cause."""
        curves = zip(signal.intercept, signal.slope)
        return np.array([brentq(self._unmet, 0, self.fleet_mw, args=curve) for curve in curves])

    def _unmet(self, load: float, intercept: float, slope: float) -> float:
        price = intercept + slope * load
        return self.fleet_mw * expit((self.break_even - price) / self.spread) - load


KINDS = {"miners": Miners}

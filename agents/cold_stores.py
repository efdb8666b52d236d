"""Cold stores: an agent that answers for a whole window, since it can cool ahead of need.

market-sim run agents/cold-day.toml --plugin agents/cold_stores.py
"""

import numpy as np
from scipy.optimize import brentq

import market_sim as ms


class ColdStores:
    """They need `usual_mw` on average. Running x MW off that costs `wear * x^2 / 2` an hour."""

    def __init__(self, bus: str, usual_mw: float, wear: float) -> None:
        self.buses, self.usual_mw, self.wear = [bus], usual_mw, wear

    def respond_window(self, signal: ms.PriceSignal, window: ms.Window) -> ms.Response:
        """The signal's arrays, and the load, have a row for each period."""

        def load_at(worth: float) -> np.ndarray:
            wanted = self.usual_mw * self.wear + worth - signal.intercept
            return np.maximum(wanted / (self.wear + signal.slope), 0)

        # What one more MWh of cold is worth decides the total.
        dearest = (signal.intercept + signal.slope * self.usual_mw).max() + 1
        cheapest = signal.intercept.min() - self.usual_mw * self.wear
        worth = brentq(lambda own: load_at(own).mean() - self.usual_mw, cheapest, dearest)
        load = load_at(worth)
        wear = window.period_hours * self.wear * float(((load - self.usual_mw) ** 2).sum()) / 2
        return ms.Response(load, disutility=wear)


KINDS = {"cold-stores": ColdStores}

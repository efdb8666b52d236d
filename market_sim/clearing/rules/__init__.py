"""The update rules: each turns one round's outcome into the next round's prices."""

from typing import Protocol

import numpy as np

from market_sim.clearing.exchange import Exchange, Round
from market_sim.clearing.rules.anderson import AndersonRule
from market_sim.clearing.rules.averaged import AveragedRule
from market_sim.clearing.rules.damped import DampedRule
from market_sim.clearing.rules.proximal import ProximalRule
from market_sim.clearing.rules.start import Start
from market_sim.clearing.rules.undamped import UndampedRule
from market_sim.results.settings import Settings


class Rule(Protocol):
    def __init__(
        self, exchange: Exchange, settings: Settings, start: Start, rng: np.random.Generator
    ) -> None: ...

    def play(self) -> Round:
        """Play one round."""


RULES: dict[str, type[Rule]] = {
    "proximal": ProximalRule,
    "undamped": UndampedRule,
    "damped": DampedRule,
    "averaged": AveragedRule,
    "anderson": AndersonRule,
}

"""The method of successive averages: the state is the mean of everything seen so far."""

from market_sim._types import Floats
from market_sim.clearing.rules.damped import DampedRule


class AveragedRule(DampedRule):
    def move(self, state: Floats, answer: Floats) -> Floats:
        return state + (answer - state) / (self._moves + 1)

"""The loop without damping: the next state is the whole of what came back."""

from market_sim._types import Floats
from market_sim.clearing.rules.damped import DampedRule


class UndampedRule(DampedRule):
    def move(self, state: Floats, answer: Floats) -> Floats:
        return answer

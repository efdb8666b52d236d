"""The cobweb: each side takes the other's last word in full."""

from market_sim._types import Floats
from market_sim.clearing.rules.damped import DampedRule


class UndampedRule(DampedRule):
    def move(self, state: Floats, answer: Floats) -> Floats:
        return answer

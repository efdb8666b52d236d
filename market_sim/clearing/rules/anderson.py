"""The damped rule with Anderson acceleration."""

from functools import cached_property

from market_sim._types import Floats
from market_sim.clearing.rules.damped import DampedRule
from market_sim.clearing.rules.mixing import AndersonMixer


class AndersonRule(DampedRule):
    @cached_property
    def _accelerator(self) -> AndersonMixer:
        return AndersonMixer(cautious=True)

    def move(self, state: Floats, answer: Floats) -> Floats:
        return self._accelerator.next(state, super().move(state, answer) - state)

"""The damped rule, sped up by Anderson mixing."""

from functools import cached_property

import numpy as np

from market_sim._types import Floats
from market_sim.clearing.rules.damped import DampedRule
from market_sim.clearing.rules.mixing import AndersonMixer


class AndersonRule(DampedRule):
    """An extrapolation that makes things worse is undone, so it falls back on plain damping."""

    @cached_property
    def _mixer(self) -> AndersonMixer:
        return AndersonMixer()

    def move(self, state: Floats, answer: Floats) -> Floats:
        damped_state = super().move(state, answer)
        sample = np.array([damped_state - state, damped_state])
        _, mixed_state = self._mixer.mix(sample, _steps_and_states, undo_setbacks=True)
        return mixed_state


def _steps_and_states(samples: Floats) -> tuple[Floats, Floats]:
    return samples[:, 0], samples[:, 1]

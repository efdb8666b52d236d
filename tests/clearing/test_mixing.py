"""Anderson mixing, on linear maps whose fixed point is known."""

import numpy as np
import pytest

from market_sim.clearing.rules.mixing import AndersonMixer, Reach


def next_state(mixer, state, step, undo_setbacks=False):
    sample = np.array([step, np.add(state, step)], dtype=float)
    mixed = mixer.mix(sample, lambda samples: (samples[:, 0], samples[:, 1]), undo_setbacks)
    return mixed[1]


def test_a_linear_map_is_solved_in_one_round_more_than_it_has_dimensions():
    rates, fixed_point = np.array([0.2, 0.5, 0.8]), np.array([3.0, -1.0, 2.0])
    mixer, state = AndersonMixer(), np.zeros(3)
    for _ in range(4):
        state = next_state(mixer, state, rates * (fixed_point - state))
    assert state == pytest.approx(fixed_point, abs=1e-5)


def mixer_after_one_extrapolation():
    """Steps of 4 from 0 and of 2 from 4 point to 8, where a plain step would end at 6."""
    mixer = AndersonMixer()
    next_state(mixer, [0], [4])
    assert next_state(mixer, [4], [2]) == pytest.approx([8])
    return mixer


def test_a_setback_clears_the_memory():
    mixer = mixer_after_one_extrapolation()
    assert next_state(mixer, [8], [-3]) == pytest.approx([5])
    # The secant through the last two rounds alone.
    assert next_state(mixer, [5], [1]) == pytest.approx([5.75])


def test_a_setback_can_be_undone():
    mixer = mixer_after_one_extrapolation()
    assert next_state(mixer, [8], [-3], undo_setbacks=True) == pytest.approx([6])


def test_a_plain_step_is_never_undone():
    mixer = AndersonMixer()
    next_state(mixer, [0], [4])
    assert next_state(mixer, [4], [-5], undo_setbacks=True) == pytest.approx([-1])


def test_a_far_jump_is_cut_to_twenty_plain_steps():
    mixer = AndersonMixer()
    next_state(mixer, [0], [1])
    assert next_state(mixer, [1], [0.999]) == pytest.approx([1 + 21 * 0.999])


def test_each_cut_triples_the_reach():
    reach = Reach()
    assert [reach.allowed_share(100, 1) for _ in range(3)] == pytest.approx([0.2, 0.6, 1])

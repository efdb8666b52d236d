"""The environment can be pickled and copied at any time, as vectorised trainers need."""

import pickle
from copy import deepcopy

import numpy as np
import pytest

import market_sim as ms

pytest.importorskip("pettingzoo")
COPIERS = pytest.mark.parametrize(
    "copier", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["deepcopy", "pickle"]
)


class Growing:
    """An agent that remembers: it draws one MW more each time that it is asked."""

    buses = ("1",)
    asked = 0

    def respond(self, signal):
        self.asked += 1
        return [float(self.asked)]


class Fickle:
    """Its memory is outside itself, so no copy has it."""

    buses = ("1",)
    asked = 0

    def respond(self, signal):
        Fickle.asked += 1
        return [float(Fickle.asked)]


def play(env, days, seed):
    rng, seen = np.random.default_rng(seed), []
    for _ in range(days):
        actions = {agent: rng.random(env.action_space(agent).shape) for agent in env.agents}
        prices, rewards, _, over, _ = env.step(actions)
        seen.append(({agent: own.tolist() for agent, own in prices.items()}, rewards, over))
    return seen


@COPIERS
@pytest.mark.parametrize(
    ("scenario", "players", "settings"),
    [
        ("two-companies", ["compute.one"], {}),
        ("two-routes", "ev", {"dispersion": 1}),
        ("eleven-zones", None, {"dispersion": 1}),
        ("eleven-zones", None, {}),
        ("solar-day", "cars", {}),
    ],
)
def test_a_copy_goes_on_as_the_original_does(copier, scenario, players, settings):
    env = ms.parallel_env(scenario, players, days=4, most_mw=50, **settings)
    fresh = copier(env)
    env.reset(seed=3), fresh.reset(seed=3)
    assert play(fresh, 2, seed=0) == play(env, 2, seed=0)
    midway, restarted = copier(copier(env)), copier(env)
    restarted_too = copier(env)
    assert play(midway, 2, seed=1) == play(env, 2, seed=1)
    assert midway.agents == []
    for own in (env, midway, restarted, restarted_too):
        own.reset()
    assert play(midway, 1, seed=2) == play(env, 1, seed=2)
    assert play(restarted, 1, seed=2) == play(restarted_too, 1, seed=2)


@COPIERS
def test_an_agent_that_remembers_is_copied_with_its_memory(copier):
    env = ms.parallel_env(ms.load("two-companies").with_load("own", Growing()), most_mw=50)
    env.reset()
    play(env, 3, seed=0)
    assert play(copier(env), 3, seed=1) == play(env, 3, seed=1)


def test_a_copy_that_cannot_go_on_says_so():
    env = ms.parallel_env(ms.load("two-companies").with_load("own", Fickle()), most_mw=50)
    env.reset()
    play(env, 3, seed=0)
    with pytest.raises(ms.SolverError, match="this copy cannot go on"):
        play(deepcopy(env), 1, seed=1)


def test_wrong_actions_are_named():
    env = ms.parallel_env("two-companies", "compute.one", most_mw=50)
    env.reset()
    with pytest.raises(ms.InputError, match=r"actions should be a dict by agent, not \[1\]"):
        env.step([1])
    with pytest.raises(ms.InputError, match=r"2 finite numbers, .* not the text 'all'"):
        env.step({"compute.one": "all"})

"""Companies that learn to hold back, from their own profits alone: python agents/cournot.py

Price takers would draw 800 MW. Three companies that know their effect on the price draw 600.
"""

from pathlib import Path

import numpy as np

import market_sim as ms

DAYS, EXPLORATION = 2000, 0.03


def train(market: ms.Market, seed: int = 0) -> float:
    """Each tries a little more and a little less, and moves toward the better. Gives their MW."""
    env, rng = ms.parallel_env(market, most_mw=800, days=DAYS), np.random.default_rng(seed)
    env.reset(seed)
    habit = {agent: rng.uniform(0.1, 0.5, env.action_space(agent).shape) for agent in env.agents}
    for trial in range(DAYS // 2):
        nudge = {agent: rng.choice([-1, 1], len(own)) for agent, own in habit.items()}
        more, less = (
            env.step({agent: own + side * nudge[agent] for agent, own in habit.items()})[1]
            for side in (EXPLORATION, -EXPLORATION)
        )
        for agent, own in habit.items():
            gain = (more[agent] - less[agent]) / (2 * EXPLORATION) * nudge[agent]
            habit[agent] = np.clip(own + 2e-5 / (trial + 10) * gain, 0, 1)
    return sum(env.scale[agent] * float(own.sum()) for agent, own in habit.items())


if __name__ == "__main__":
    print(f"Together they draw {train(ms.load(Path(__file__).with_suffix('.toml'))):.0f} MW.")

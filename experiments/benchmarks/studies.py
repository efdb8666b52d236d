"""The analysts' questions, and learning."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import market_sim as ms
from experiments.benchmarks.solving import CITIES
from experiments.benchmarks.timing import median_seconds, row
from experiments.data import fetch_all, reference_file


def questions() -> None:
    row("Question", "s", "one clearing, s", "ratio")
    path = reference_file("reference/questions/seasonal-peak.toml")
    seconds = median_seconds(lambda: ms.headroom(ms.load(path), curtail=0.005), 3)
    row("Headroom over 78,912 hours, with reading", seconds, "", "")
    day, texas = ms.load("rts-gmlc"), _texas()
    cases: dict[str, tuple[Any, Any, ms.Market]] = {
        "Headroom at RTS-GMLC's 73 buses, a day": (ms.headroom, ms.clear_day, day),
        "Marginal emissions of that day": (ms.emissions, ms.clear_day, day),
        "Marginal emissions of ACTIVSg2000": (ms.emissions, ms.clear, texas),
        "The same, with no flexible load": (ms.emissions, ms.clear, texas.without("compute")),
    }
    for name, (question, clearing, market) in cases.items():
        assert question(market).passed
        seconds, once = (median_seconds(partial(own, market)) for own in (question, clearing))
        row(name, seconds, once, seconds / once)


def learning() -> None:
    market = ms.load("eleven-zones")
    row("eleven-zones", "s", "days a second")
    seconds = median_seconds(partial(ms.learn, market, days=1000), 3)
    row("1,000 days of learning", seconds, round(1000 / seconds))
    for name, players in (("every company", None), ("one company", 1)):
        agents = ms.parallel_env(market).possible_agents[:players]
        seconds = median_seconds(partial(_episode, ms.parallel_env(market, agents, days=1000)), 3)
        row(
            f"1,000 random steps of the environment, playing {name}", seconds, round(1000 / seconds)
        )


def _episode(env: Any) -> None:
    env.reset(seed=0)
    while env.agents:
        env.step({agent: env.action_space(agent).sample() for agent in env.agents})


def _texas() -> ms.Market:
    """With Chicago's companies, and made-up emission rates: the case has none."""
    fetch_all()
    market = ms.load(CITIES / "chicago.toml", {"loads.ev": None})
    names = market.grid.generators.names
    rates = {"id": names, "emission": np.random.default_rng(0).random(len(names))}
    return ms.load(
        CITIES / "chicago.toml", {"loads.ev": None, "grid.emissions": pd.DataFrame(rates)}
    )

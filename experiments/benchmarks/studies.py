"""The analysts' questions, each against the clearing that it starts from."""

from functools import partial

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
    cases = {
        "Headroom at RTS-GMLC's 73 buses, a day": (ms.headroom, ms.clear_day, day),
        "Marginal emissions of that day": (ms.emissions, ms.clear_day, day),
        "Marginal emissions of ACTIVSg2000": (ms.emissions, ms.clear, texas),
        "The same, with no flexible load": (ms.emissions, ms.clear, texas.without("compute")),
    }
    for name, (question, clearing, market) in cases.items():
        assert question(market).passed
        seconds, once = (median_seconds(partial(own, market)) for own in (question, clearing))
        row(name, seconds, once, seconds / once)


def _texas() -> ms.Market:
    """With Chicago's companies, and made-up emission rates: the case has none."""
    fetch_all()
    market = ms.load(CITIES / "chicago.toml", {"loads.ev": None})
    names = market.grid.generators.names
    rates = {"id": names, "emission": np.random.default_rng(0).random(len(names))}
    return ms.load(
        CITIES / "chicago.toml", {"loads.ev": None, "grid.emissions": pd.DataFrame(rates)}
    )

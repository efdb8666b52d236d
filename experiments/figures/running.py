"""Runs the experiment files afresh, in a folder that is thrown away."""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd
import tomli_w

import market_sim as ms

SWEEPS = Path(__file__).parents[1] / "sweeps"


class Found(NamedTuple):
    runs: pd.DataFrame
    rounds: pd.DataFrame


def run(name: str, scenario: str | None = None) -> Found:
    experiment = tomllib.loads((SWEEPS / f"{name}.toml").read_text("utf-8"))
    with TemporaryDirectory() as scratch:
        path, out = Path(scratch, f"{name}.toml"), Path(scratch, "out")
        path.write_text(
            tomli_w.dumps(experiment | {"scenario": scenario or experiment["scenario"]})
        )
        return Found(ms.sweep(path, out, progress=True), ms.load_sweep(out, trajectories=True))

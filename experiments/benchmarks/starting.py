"""Whole commands on small markets, against importing the libraries alone."""

import statistics
import subprocess
import sys
from tempfile import TemporaryDirectory
from time import perf_counter

from experiments.benchmarks.timing import row
from experiments.data import case_file, road_file

_REPEATS = 7


def commands() -> None:
    roads = [str(road_file(f"SiouxFalls/SiouxFalls_{part}.tntp")) for part in ("net", "trips")]
    calls = {
        "the imports": ["-c", "import mesa, numba, scipy.optimize, pydantic"],
        "--help": ["-m", "market_sim", "--help"],
        "run": ["-m", "market_sim", "run"],
        "run --out": ["-m", "market_sim", "run", "--out", "run", "--overwrite"],
        "dispatch of case118": ["-m", "market_sim", "dispatch", str(case_file("case118"))],
        "assign of Sioux Falls": ["-m", "market_sim", "assign", *roads],
    }
    times: dict[str, list[float]] = {name: [] for name in calls}
    with TemporaryDirectory() as scratch:
        for name in [*calls] * (1 + _REPEATS):  # in turn, so that all meet the same machine
            began = perf_counter()
            subprocess.run(
                [sys.executable, *calls[name]], check=True, capture_output=True, cwd=scratch
            )
            times[name].append(perf_counter() - began)
    medians = {name: statistics.median(own[1:]) for name, own in times.items()}
    row("Command", "s", "over the imports")
    for name, seconds in medians.items():
        row(name, seconds, seconds / medians["the imports"])

"""Saves a run: its data, a figure and the report, all or nothing."""

from functools import partial
from os import PathLike
from pathlib import Path

from market_sim import viz
from market_sim.formats.folders import replacing
from market_sim.results.manifest import replaceable
from market_sim.results.result import Result
from market_sim.results.runs import write_run
from market_sim.studies.day import Day


def save_run(run: Result | Day, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a folder that `load_run` opens. An earlier run is replaced only with `overwrite`."""
    with replacing(Path(folder), partial(replaceable, Path(folder), overwrite)) as scratch:
        if isinstance(run, Day):
            viz.plot_day(run).savefig(scratch / "prices.png")
        elif run.rounds:
            viz.plot_trajectories(run).savefig(scratch / "trajectory.png")
        viz.write_report(run, scratch / "report.html")
        write_run(run, scratch)

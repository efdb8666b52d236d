"""Saves a run: its data, a figure and the report, all or nothing."""

from os import PathLike
from pathlib import Path

from market_sim import viz
from market_sim.clearing.result import Result
from market_sim.io.output import new_folder
from market_sim.io.runs import MARKER, write_run
from market_sim.studies.day import Day

_WRITTEN = {
    *(MARKER, "result.json", "scenario.toml", "inputs", "hours", "report.html"),
    *("history.csv", "buses.csv", "lines.csv", "prices.csv", "trajectory.png", "prices.png"),
}


def save_run(run: Result | Day, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a folder that `load_run` opens. An earlier run is replaced only with `overwrite`."""
    with new_folder(Path(folder), MARKER, _WRITTEN, overwrite) as scratch:
        write_run(run, scratch)
        if isinstance(run, Day):
            viz.plot_day(run).savefig(scratch / "prices.png")
        elif run.rounds:
            viz.plot_trajectories(run).savefig(scratch / "trajectory.png")
        viz.write_report(run, scratch / "report.html")

"""Reports: the verdict, the checks, tables, figures and a player, in one HTML file."""

from os import PathLike
from pathlib import Path

from market_sim.formats.output import new_file
from market_sim.saved.layout import Saved
from market_sim.studies.answer import Answer
from market_sim.studies.welfare.result import Welfare
from market_sim.viz.report.answer import answer_page
from market_sim.viz.report.page import Page
from market_sim.viz.report.run import run_page
from market_sim.viz.report.welfare import welfare_page


def write_report(
    run: Saved | Answer, path: str | PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the report of a result, a day, a welfare result or a study's answer."""
    with new_file(Path(path), overwrite) as scratch:
        scratch.write_text(page_of(run).html(), "utf-8")


def page_of(run: Saved | Answer) -> Page:
    if isinstance(run, Answer):
        return answer_page(run)
    return welfare_page(run) if isinstance(run, Welfare) else run_page(run)

"""The report: one HTML file that needs nothing else, and asks for nothing from the network."""

import json
from collections.abc import Iterator
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template

from market_sim import __version__
from market_sim._types import plain
from market_sim.formats.output import new_file
from market_sim.loads.datacenter.system import DatacenterSystem
from market_sim.results.result import Result
from market_sim.results.settlement import settle
from market_sim.results.wording import (
    check_lines,
    congested_lines,
    costs,
    number,
    period_length,
    settlement_rows,
    shown_buses,
    tally,
)
from market_sim.studies.day import Day
from market_sim.viz.comparisons import plot_allocation, plot_day
from market_sim.viz.networks import plot_networks
from market_sim.viz.report import markup, player
from market_sim.viz.style import is_sound
from market_sim.viz.trajectories import plot_trajectories

_MOST_ROWS = 60


def write_report(run: Result | Day, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write the verdict, the checks, tables, figures and a player for the rounds or hours."""
    with new_file(Path(path), overwrite) as scratch:
        if isinstance(run, Day):
            good = sum(map(is_sound, run.results))
            sound, sections, data = good == len(run.results), _day(run), player.hours(run)
            verdict, explanation = tally(run), period_length(run.market)
        else:
            sound, sections, data = is_sound(run), _hour(run), player.rounds(run)
            verdict, explanation = run.headline, _explanation(run)
        own = files(__name__)
        words = {"name": run.market.name, "description": run.market.description, "verdict": verdict}
        page = Template(own.joinpath("page.html").read_text("utf-8")).substitute(
            {key: markup.escape(text) for key, text in words.items()},
            explanation=markup.escape(explanation),
            tone="good" if sound else "bad",
            sections="\n".join(sections),
            data=json.dumps(plain(data), allow_nan=False).replace("<", "\\u003c"),
            style=own.joinpath("page.css").read_text("utf-8"),
            script=own.joinpath("player.js").read_text("utf-8"),
            version=__version__,
        )
        scratch.write_text(page, "utf-8")


def _explanation(result: Result) -> str:
    if is_sound(result):
        return (
            "At these prices supply meets demand within every line's limit, and no generator, "
            "driver or company can do better by changing its plan."
            if result.method != "central welfare"
            else "This is the plan with the least social cost."
        )
    unsettled = " The figures below are not an equilibrium." * (result.outcome is not None)
    return result.message + unsettled


def _hour(result: Result) -> Iterator[str]:
    if result.rounds:
        yield markup.section(
            "Trajectories",
            markup.picture(plot_trajectories(result), "Prices, loads and the residual by round"),
        )
    if result.outcome is None:
        return
    yield markup.section(
        "Networks", markup.picture(plot_networks(result), "The grid and the roads")
    )
    for name, system in result.market.loads.items():
        if isinstance(system, DatacenterSystem):
            yield markup.section(
                f"Datacenters: {name}",
                markup.picture(plot_allocation(result, name), "Jobs by company and site"),
            )
    buses, lines, books = (
        result.buses.loc[shown_buses(result, _MOST_ROWS)],
        congested_lines(result),
        settle(result),
    )
    header = ["Bus", "LMP, $/MWh", "Energy", "Congestion", "Stationary MW", "Flexible MW"]
    yield markup.section("Prices and loads", markup.frame(header, buses, len(result.market.buses)))
    header = ["Line", "Flow, MW", "Shadow price, $/MWh"]
    table = markup.frame(header, lines[:_MOST_ROWS], len(lines))
    yield markup.section("Congested lines", table if len(lines) else markup.paragraph("None."))
    money = [
        markup.table([heading, "$"], [(name, number(amount)) for name, amount in rows.items()])
        for heading, rows in (("Cost", costs(result)), ("Settlement", settlement_rows(books)))
    ]
    units = books.generators.nlargest(_MOST_ROWS, "generation_mw")
    header = ["Generator", "MW", "Revenue, $", "Cost, $", "Profit, $", "CO2, t"]
    if not books.emissions_t:  # zeros would read as clean units, where no rate was given
        header, units = header[:-1], units.iloc[:, :-1]
    yield markup.section("Money", *money, markup.frame(header, units, len(books.generators)))
    yield markup.section("Checks", *map(markup.paragraph, check_lines(result)), *_residuals(result))


def _residuals(result: Result) -> Iterator[str]:
    for name, verdict in result.check.verdicts().items():
        rows = [
            (
                each.name,
                f"{each.value:.2g} {each.unit}",
                f"{each.relative:.1e}",
                "passed" if each.relative <= verdict.tolerance else "FAILED",
            )
            for each in verdict.residuals
        ]
        yield markup.table([name, "Off by", "Relative", "Verdict"], rows)


def _day(day: Day) -> Iterator[str]:
    yield markup.section("Prices", markup.picture(plot_day(day), "Prices by hour"))
    pairs = list(zip(day.market.hours, day.results))
    rows = [
        (hour, each.headline, number(each.generation_cost), number(each.social_cost))
        for hour, each in pairs
    ]
    causes = [
        markup.paragraph(f"{hour}: {each.message}") for hour, each in pairs if not each.converged
    ]
    yield markup.section(
        "Hours",
        *causes,
        markup.table(["Hour", "Verdict", "Generation cost, $", "Social cost, $"], rows),
    )

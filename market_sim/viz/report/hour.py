"""The report of one period."""

from collections.abc import Iterator

from market_sim.formats import markup
from market_sim.results.day import Day
from market_sim.results.result import Result
from market_sim.results.settlement import settle
from market_sim.results.wording import (
    book_rows,
    check_lines,
    constraint_lines,
    cost_rows,
    shown_buses,
)
from market_sim.viz.kinds import figures_of
from market_sim.viz.networks import plot_grid
from market_sim.viz.report import player
from market_sim.viz.report.page import Page
from market_sim.viz.style import is_sound
from market_sim.viz.trajectories import plot_trajectories

_MOST_ROWS, _MOST_OWN_ROWS = 60, 12


def hour_page(result: Result) -> Page:
    market = result.market
    explanation = " ".join([_explanation(result), *result.model_notes])
    page = Page(market, result.headline, explanation, is_sound(result), player.rounds(result))
    if result.rounds:
        words = "Prices, loads and the residual by round"
        page.add("Trajectories", page.picture(plot_trajectories(result), words, "trajectory.png"))
    if result.outcome is None:
        return page

    buses = result.buses.iloc[shown_buses(result, _MOST_ROWS)]
    lines = result.lines.iloc[result.outcome.dispatch.congested(market.grid)]
    grid = page.picture(plot_grid(result), "The grid, with its prices and full lines")
    page.add("Prices and loads", grid, markup.frame(buses, total=len(market.buses)))
    page.add("Congested lines", markup.frame(lines) if len(lines) else markup.paragraph("None."))
    for name in market.loads:
        pictures = [page.picture(figure, words) for words, figure in figures_of(result, name)]
        tables = [
            markup.frame(own.to_pandas(), _MOST_OWN_ROWS) for own in result.frames_of(name).values()
        ]
        if pictures or tables:
            page.add(f"Load system {name}", *pictures, *tables)

    units = result.generators.sort_values("generation_mw", ascending=False, kind="stable")
    if not units["emissions_t"].any():  # zeros would read as clean units, where no rate was given
        units = units.drop(columns="emissions_t")
    page.add(
        "Money",
        markup.table(["Cost", "$"], cost_rows(result)),
        markup.table(["Settlement", "$"], book_rows(settle(result))),
        *map(markup.paragraph, constraint_lines(result)),
        markup.paragraph(result.unknown_costs),
        markup.frame(units),
    )
    page.add("Checks", *checks(result))
    return page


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


def checks(result: Result | Day) -> Iterator[str]:
    yield from map(markup.paragraph, check_lines(result))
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

"""The report of many periods."""

from market_sim.formats import markup
from market_sim.results.day import Day
from market_sim.results.settlement import settle
from market_sim.results.wording import book_rows, constraint_lines, cost_rows, failures, period_rows
from market_sim.viz import days
from market_sim.viz.report import player
from market_sim.viz.report.hour import checks
from market_sim.viz.report.page import Page


def day_page(day: Day) -> Page:
    market = day.market
    causes = failures(day)
    explanation = " ".join([*causes[:1], day.period_length, *day.model_notes])
    page = Page(market, day.headline, explanation, day.worst.sound, player.hours(day))
    prices = [page.picture(days.plot_day(day), "Prices by hour", "prices.png")]
    if len(market.buses) > 1 and day.period_arrays.converged.any():
        prices.append(page.picture(days.plot_price_map(day), "Prices by bus and hour"))
    page.add("Prices", *prices)
    if day.period_arrays.converged.any():
        page.add("Dispatch", page.picture(days.plot_dispatch(day), "Generation, load and prices"))
        if market.loads:
            page.add(
                "Flexible load", page.picture(days.plot_shifts(day), "Where and when load moved")
            )
        if market.grid.storage.names:
            page.add("Storage", page.picture(days.plot_storage(day), "State of charge"))
    header, rows = period_rows(day)
    hours = [*map(markup.paragraph, causes), *[markup.table(header, rows)] * bool(rows)]
    page.add("Hours", *hours)
    if day.converged:
        books = [] if day.is_long else [markup.table(["Settlement", "$"], book_rows(settle(day)))]
        page.add(
            "Money",
            markup.table(["Cost", "$"], cost_rows(day)),
            *books,
            *map(markup.paragraph, constraint_lines(day)),
            markup.paragraph(day.unknown_costs),
        )
    page.add("Checks", *checks(day))
    return page

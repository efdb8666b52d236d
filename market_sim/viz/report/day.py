"""The report of many periods."""

from market_sim.formats import markup
from market_sim.formats.numerals import money
from market_sim.results.day import Day
from market_sim.viz.comparisons import plot_day
from market_sim.viz.report import player
from market_sim.viz.report.page import Page
from market_sim.viz.style import is_sound


def day_page(day: Day) -> Page:
    hours, results = day.market.hours, day.results
    page = Page(
        day.market, day.headline, day.period_length, all(map(is_sound, results)), player.hours(day)
    )
    page.add("Prices", page.picture(plot_day(day), "Prices by hour", "prices.png"))
    rows = zip(
        hours,
        (each.headline for each in results),
        money((each.generation_cost for each in results), "-"),
        money(each.social_cost for each in results),
    )
    causes = [
        markup.paragraph(f"{hour}: {each.message}")
        for hour, each in zip(hours, results)
        if not each.converged
    ]
    page.add(
        "Hours",
        *causes,
        markup.table(["Hour", "Verdict", "Generation cost, $", "Social cost, $"], rows),
    )
    return page

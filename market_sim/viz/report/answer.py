"""The report of a study's answer."""

from market_sim.formats import markup
from market_sim.studies.answer import Answer
from market_sim.studies.learning.result import Learning
from market_sim.viz.learning import plot_learning
from market_sim.viz.networks import plot_map
from market_sim.viz.report.page import Page

_MOST_ROWS = 30


def answer_page(answer: Answer) -> Page:
    headline, *rest = *answer.summary, *answer.market.grid.notes
    page = Page(answer.market, headline.removesuffix("."), " ".join(rest), answer.passed)
    if isinstance(answer, Learning):
        page.add("Days", page.picture(plot_learning(answer), "Prices and loads by day", "days.png"))
    if shown := answer.by_bus():
        page.add("Map", page.picture(plot_map(answer), shown.title, "map.png"))
    for name, table in sorted(answer.tables.items(), key=lambda own: len(own[1]) > _MOST_ROWS):
        page.add(
            name.replace("_", " ").capitalize().replace("lmp", "LMP"),
            markup.frame(table, _MOST_ROWS),
        )
    return page

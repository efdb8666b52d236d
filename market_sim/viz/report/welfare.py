"""The report of an equilibrium beside its optimum."""

from market_sim.formats import markup
from market_sim.results.settlement import settle
from market_sim.results.wording import book_rows, cost_rows
from market_sim.studies.welfare.result import Welfare, charge_lines
from market_sim.viz.comparisons import plot_welfare
from market_sim.viz.report.hour import checks
from market_sim.viz.report.page import Page


def welfare_page(found: Welfare) -> Page:
    both = selfish, best = found.equilibrium, found.optimum
    if found.status != "converged":
        return Page(
            selfish.market, found.headline, (best if selfish.converged else selfish).message, False
        )
    explanation = "The optimum is the plan with the least social cost. A negative loss is a gain."
    page = Page(
        selfish.market, found.headline, f"{found.causes} {explanation}".strip(), found.passed
    )
    page.add(
        "Prices and losses",
        page.picture(plot_welfare(found), "Prices, and who bears the loss", "welfare.png"),
    )
    page.add(
        "Money",
        markup.table(
            ["Cost, $", "Equilibrium", "Optimum", "Loss"], cost_rows(*both, differences=True)
        ),
        markup.table(["Settlement, $", "Equilibrium", "Optimum"], book_rows(*map(settle, both))),
    )
    if largest := charge_lines(found):
        remedy = "result.json lists them, and run --corrective-charges applies them."
        page.add(
            "Corrective charges", markup.paragraph(f"For each use: {'; '.join(largest)}. {remedy}")
        )
    page.add("Checks of the equilibrium", *checks(selfish))
    page.add("Checks of the optimum", *checks(best))
    return page

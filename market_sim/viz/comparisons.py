"""The equilibrium against the optimum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from market_sim.studies.welfare.result import Welfare
from market_sim.viz import style

_MOST_BUSES = 12


def plot_welfare(welfare: Welfare, axes: Sequence[Axes] | None = None) -> Figure:
    """Prices at the equilibrium and at the optimum, and who bears the loss, on two axes."""
    prices, losses = style.panels(axes, 2, 11, 4.4)
    equilibrium, optimum = welfare.equilibrium, welfare.optimum
    if welfare.status != "converged":
        failed = welfare.failed_run
        style.notice(losses, failed.message)
        return style.notice(prices, failed.headline)
    at_equilibrium, at_optimum = (
        equilibrium.period_arrays.mean_lmp(),
        optimum.period_arrays.mean_lmp(),
    )
    buses = np.sort(np.argsort(-np.abs(at_equilibrium - at_optimum), kind="stable")[:_MOST_BUSES])
    rows = np.arange(len(buses))
    prices.barh(rows - 0.19, at_equilibrium[buses], 0.36, color=style.BLUE, label="equilibrium")
    prices.barh(rows + 0.19, at_optimum[buses], 0.36, color=style.ORANGE, label="optimum")
    prices.set_yticks(rows, [style.text(equilibrium.market.buses[bus]) for bus in buses])
    prices.set(xlabel=style.PRICE, ylabel="Bus")
    style.title(prices, welfare.price_heading)
    style.legend_below(prices, 2)

    parts = {key.removeprefix("loads."): loss for key, loss in welfare.loss_by_part.items()}
    amounts = [
        0.0 if welfare.efficient and abs(loss) < 0.005 else loss
        for loss in (*parts.values(), welfare.loss)
    ]
    colors = [*(style.RED if loss > 0 else style.GREEN for loss in amounts[:-1]), style.INK]
    bars = losses.barh(range(len(amounts)), amounts, 0.6, color=colors)
    losses.bar_label(bars, [f"{loss:+z,.0f}" for loss in amounts], padding=4, fontsize=9)
    losses.set_yticks(range(len(amounts)), [*map(style.text, parts), "all together"])
    losses.axvline(0, color=style.GREY, linewidth=1)
    margin = 0.22 * max(np.ptp([0.0, *amounts]), 1.0)
    losses.set_xlim(min(0.0, *amounts) - margin, max(0.0, *amounts) + margin)
    losses.xaxis.set_major_locator(MaxNLocator(5))
    losses.set_xlabel(r"Cost at the equilibrium less cost at the optimum (\$)")
    style.title(
        losses, "The equilibrium is efficient" if welfare.efficient else "Who bears the loss"
    )
    for ax in (prices, losses):
        ax.invert_yaxis()
        ax.grid(False, axis="y")
    return style.figure_of(prices)

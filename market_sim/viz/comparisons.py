"""The equilibrium against the optimum, and a day of prices."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from market_sim.results.day import Day
from market_sim.results.welfare import Welfare
from market_sim.viz import style
from market_sim.viz.clock import time_axis

_MOST_BUSES = 12


def plot_welfare(welfare: Welfare, axes: Sequence[Axes] | None = None) -> Figure:
    """Prices at the equilibrium and at the optimum, and who bears the loss, on two axes."""
    prices, losses = style.panels(axes, 2, 11, 4.4)
    selfish, best = welfare.equilibrium, welfare.optimum
    if welfare.status != "converged":
        failed = best if selfish.converged else selfish
        style.notice(losses, failed.message)
        return style.notice(prices, failed.headline)
    apart = (selfish.lmp - best.lmp).abs().nlargest(_MOST_BUSES).index
    buses = [bus for bus in selfish.market.buses if bus in apart]
    rows = np.arange(len(buses))
    prices.barh(rows - 0.19, selfish.lmp[buses], 0.36, color=style.BLUE, label="equilibrium")
    prices.barh(rows + 0.19, best.lmp[buses], 0.36, color=style.ORANGE, label="optimum")
    prices.set_yticks(rows, map(style.text, buses))
    prices.set(xlabel=style.PRICE, ylabel="Bus")
    style.title(prices, "Prices")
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
    reach = 0.22 * max(np.ptp([0.0, *amounts]), 1.0)
    losses.set_xlim(min(0.0, *amounts) - reach, max(0.0, *amounts) + reach)
    losses.xaxis.set_major_locator(MaxNLocator(5))
    losses.set_xlabel(r"Cost at the equilibrium less cost at the optimum (\$)")
    style.title(
        losses, "The equilibrium is efficient" if welfare.efficient else "Who bears the loss"
    )
    for ax in (prices, losses):
        ax.invert_yaxis()
        ax.grid(False, axis="y")
    return style.figure_of(prices)


def plot_day(day: Day, ax: Axes | None = None) -> Figure:
    """Each hour's prices, at buses from the cheapest to the dearest. Failed hours are shaded."""
    (ax,) = style.panels(ax, 1, 9, 4.4)
    prices, hours = day.lmp, time_axis(ax, day.market)
    half = day.market.period_hours / 2
    ranked = prices.mean().sort_values(ascending=False, kind="stable").index
    picks = np.unique(np.linspace(0, len(ranked) - 1, len(style.PALETTE)).round().astype(int))
    if len(ranked) > len(picks):
        ax.fill_between(
            hours, prices.min(axis=1), prices.max(axis=1), color="#F0F0F0", label="all buses"
        )
    for index, (bus, color) in enumerate(zip(ranked[picks], style.PALETTE)):
        ax.plot(
            hours,
            prices[bus],
            style.DASHES[index % 3],
            color=color,
            marker="." * (len(hours) <= 100),
            label=style.text(bus),
        )
    failures = [
        (hour, result) for hour, result in enumerate(day.results) if not style.is_sound(result)
    ]
    told = set()
    for hour, result in failures:
        words = "check failed" if result.converged else result.status.replace("_", " ")
        hatch = "//" if result.status == "infeasible" else ".."
        label = None if words in told else words
        ax.axvspan(
            hours[hour] - half,
            hours[hour] + half,
            color=style.RED,
            alpha=0.2,
            linewidth=0,
            hatch=hatch,
            label=label,
        )
        told.add(words)
    ax.set_ylabel(style.PRICE)
    noun = "hours" if day.market.period_hours == 1 else "periods"
    failed = f": {len(failures)} of {len(hours)} {noun} have no equilibrium" * bool(failures)
    style.title(ax, f"Prices in {style.text(day.market.name)}{failed}")
    style.legend_beside(ax, "Bus")
    return style.figure_of(ax)

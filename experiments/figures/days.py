"""A day's pictures, and the rebound peak."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import market_sim as ms
from market_sim.viz import style
from market_sim.viz.clock import time_axis

_NIGHTS = 4


def day() -> Iterator[tuple[str, Figure]]:
    found = ms.clear_day(ms.load("solar-day"))
    yield "day", ms.viz.plot_dispatch(found)
    yield "day-shifts", ms.viz.plot_shifts(found)


def rebound() -> Iterator[tuple[str, Figure]]:
    market = ms.load("rebound")
    assert market.day is not None
    stationary = market.day.load[:, 0]
    cases = {
        "All answer yesterday's prices": ms.clear_day(market, "undamped", max_rounds=_NIGHTS),
        "A fifth of them answer each night": ms.clear_day(
            market, "undamped", participation=0.2, max_rounds=30
        ),
        "The equilibrium": ms.clear_day(market),
    }
    axes = style.panels(None, 3, 13, 4.2)
    for ax, (words, found) in zip(axes, cases.items()):
        begins, history = time_axis(ax, market), found.windows[0].record.by_bus("load")
        edges, nights = (
            np.r_[begins, begins[-1] + 1],
            history[-1:] if found.converged else history[-2:],
        )
        ax.stairs(stationary, edges, fill=True, color=style.PALE, label="other load")
        for load, color, name in zip(
            nights[::-1], (style.BLUE, style.ORANGE), ("with the cars", "the night before")
        ):
            ax.stairs(stationary + load, edges, baseline=None, color=color, linewidth=2, label=name)
        ax.set(ylim=(0, 1500), ylabel="Load (MW)" * (ax is axes[0]))
        ax.tick_params(axis="x", labelsize=8)
        verdict = "converged" if found.converged else "not converged"
        style.title(ax, f"{words}\npeak {(stationary + nights).max():,.0f} MW; {verdict}")
    style.legend_for_all(axes[0])
    yield "rebound", style.figure_of(axes[0])

"""Days of learning, against the equilibrium."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from market_sim._reductions import totals
from market_sim._types import Floats
from market_sim.studies.learning.result import Learning
from market_sim.viz import style
from market_sim.viz.day_rounds import DayFrames, Rounds

_MOST_LINES = 4


def plot_learning(found: Learning, axes: Sequence[Axes] | None = None) -> Figure:
    """Prices and flexible loads by day, at the buses where load varies most.

    For a market of many periods, it shows the period in which load varies most.
    """
    left, right = style.panels(axes, 2, 11, 4.2)
    _draw(found, left, right)
    if axes is None:
        style.legend_for_all(left)
    return style.figure_of(left)


class LearningFrames:
    """Draws the days up to any one, on axes that all days have fixed."""

    def __init__(self, found: Learning, dpi: int) -> None:
        self._figure = figure = style.new_figure(12, 4.4, layout=None)
        figure.set_dpi(dpi)
        left, right = (
            style.style_axes(figure.add_axes((at, 0.2, 0.41, 0.62))) for at in (0.07, 0.57)
        )
        _draw(found, left, right)
        entries = left.get_legend_handles_labels()
        figure.legend(*entries, loc="lower center", ncols=8, frameon=False, fontsize=9)
        lines = [line for ax in (left, right) for line in ax.lines if line.get_linestyle() == "-"]
        self._lines = {line: np.array(line.get_data()) for line in lines}
        for ax in (left, right):
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())

    def frame(self, number: int, words: str) -> Image.Image:
        for line, data in self._lines.items():
            line.set(
                data=data[:, :number],
                marker="o",
                markersize=4,
                markevery=[number - 1] if number else [],
            )
        style.heading(self._figure, words)
        return style.image(self._figure).convert("RGB")


def learning_frames(found: Learning, dpi: int) -> LearningFrames | DayFrames:
    if len(found.market.hours) < 2:
        return LearningFrames(found, dpi)
    shape = len(found.days.lmp), len(found.market.hours), -1
    price = found.days.lmp.reshape(shape)[:, :, found.market.priced].mean(axis=2)
    load = _by_node(found, found.days.load).reshape(shape).sum(axis=2)
    rounds = Rounds(price, load, np.nan_to_num(found.daily_distance))
    return DayFrames(found.market, rounds, dpi, "day", "Distance from equilibrium")


def _by_node(found: Learning, stacked: Floats) -> Floats:
    window = found.equilibrium.market
    return np.array([totals(window.layout.bus, day, len(window.buses)) for day in stacked])


def _draw(found: Learning, left: Axes, right: Axes) -> None:
    market = found.market
    days = found.days
    lmp, stacked = found.equilibrium_values
    load = _by_node(found, days.load)
    settled = _by_node(found, stacked[None])[0]
    # Among loads that do not vary, the larger ones come first.
    swing = (load.std(axis=0) + 1e-9 * np.abs(load).mean(axis=0)).reshape(-1, len(market.buses))
    period = int(swing.sum(axis=1).argmax())
    count = np.clip((swing[period] > 0).sum(), 1, _MOST_LINES)
    buses = np.argsort(-swing[period], kind="stable")[:count]
    when = f" at {style.text(market.hours[period])}" if market.hours else ""
    for ax, values, target, words, label in (
        (left, days.lmp, lmp, "Prices", style.PRICE),
        (right, load, settled, "Flexible load", style.LOAD),
    ):
        for bus, color in zip(sorted(buses), style.PALETTE):
            node = period * len(market.buses) + bus
            name = f"bus {style.text(market.buses[bus])}"
            ax.plot(
                np.arange(1, len(values) + 1),
                values[:, node],
                color=color,
                linewidth=1.2,
                label=name,
            )
            if found.has_equilibrium:
                ax.axhline(target[node], color=color, linestyle="--", linewidth=1)
        style.title(ax, words + when)
        ax.set(xlabel="Day", ylabel=label)
        style.plain_numbers(ax)
    if found.has_equilibrium:
        left.plot([], [], color=style.GREY, linestyle="--", label="the equilibrium")

"""Pictures of a sweep's table. Runs without a checked answer are marked, never averaged in."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from market_sim.viz import style

_MOST_SERIES, _MOST_BARS = 12, 20
_MARKERS = "os^vD"
_LOGARITHMIC = ("residual", "price_distance", "cost_distance")
_LABELS = {
    "rounds": "Rounds",
    "seconds": "Time (s)",
    "residual": "Residual (relative)",
    "price_distance": "Distance to the central prices (relative)",
    "cost_distance": "Distance to the central cost (relative)",
    "generation_cost": r"Generation cost (\$)",
    "social_cost": r"Social cost (\$)",
    "min_lmp": r"Lowest LMP (\$/MWh)",
    "max_lmp": r"Highest LMP (\$/MWh)",
    "congested_lines": "Congested lines",
    "step": "Step",
    "update": "Update rule",
    "delay": "Delay (rounds)",
    "noise": r"Price noise (\$/MWh)",
    "participation": "Share that responds each round",
}
_UNITS = {"energy_kwh": "kWh", "limit": "MW", "load": "MW", "carbon_price": r"\$/t"}
VERDICTS = {
    "converged": style.BLUE,
    "simulated": style.GREEN,
    "check failed": style.INK,
    "cycling": style.ORANGE,
    "diverged": style.RED,
    "out of rounds": style.SKY,
    "shedding": style.PINK,
    "solver failed": style.GREEN,
    "infeasible": style.PALE,
    "error": style.GREY,
}


def verdicts(table: pd.DataFrame) -> pd.Series:
    """Each run's key in VERDICTS."""
    named = table["reason"].str.replace("_", " ").where(table["status"] != "error", "error")
    return named.where((named != "converged") | table["checked"], "check failed")


def plot_verdicts(table: pd.DataFrame, by: str | None, ax: Axes | None = None) -> Figure:
    """The share of runs that ended in each way, for each value of one column."""
    groups = table[by].astype(str) if by else pd.Series("all runs", index=table.index)
    order = list(groups.unique())
    order = order[:: math.ceil(len(order) / _MOST_BARS)]
    counts = pd.crosstab(groups, verdicts(table)).loc[order]
    shares = 100 * counts.div(counts.sum(axis=1), axis=0)
    (ax,) = style.panels(ax, 1, 8.5, max(2.6, 1.3 + 0.4 * len(order)))
    left = np.zeros(len(order))
    for verdict in (verdict for verdict in VERDICTS if verdict in shares):
        share, color = shares[verdict].to_numpy(), VERDICTS[verdict]
        bars = ax.barh(range(len(order)), share, 0.7, left=left, color=color, label=verdict)
        ink = "white" if color in (style.BLUE, style.INK, style.RED) else style.INK
        words = [
            f"{count:,}" if part >= 4 else ""
            for count, part in zip(counts[verdict], share.tolist())
        ]
        ax.bar_label(bars, words, label_type="center", color=ink, fontsize=9)
        left = left + share
    ax.set_yticks(range(len(order)), map(style.text, order))
    ax.set(xlim=(0, 100), xlabel="Share of runs (%)", ylabel=label(by) if by else "")
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    style.title(ax, "How the runs ended")
    style.legend_beside(ax)
    return style.figure_of(ax)


def plot_sweep(
    table: pd.DataFrame, x: str, y: str, by: Sequence[str] = (), ax: Axes | None = None
) -> Figure:
    """The median of `y` over the converged runs at each `x`, with a band for their range."""
    (ax,) = style.panels(ax, 1, 8.5, 4.4)
    numeric = pd.api.types.is_numeric_dtype(table[x]) and np.isfinite(table[x]).all()
    position, names = (table[x], None) if numeric else pd.factorize(table[x].astype(str))
    usable = verdicts(table).isin(["converged", "simulated"])
    values = pd.to_numeric(table[y]).astype(float).where(usable)
    points = table.assign(_x=position, _y=values, _usable=usable)
    series = list(_series(points, by))
    failures = 0  # the series that have failed runs, each marked by a row of crosses at the top
    for index, (name, runs) in enumerate(series[:_MOST_SERIES]):
        look = _look(index)
        spread = runs.groupby("_x")["_y"].agg(["min", "median", "max"])
        if numeric:
            ax.fill_between(
                spread.index, spread["min"], spread["max"], color=look["color"], alpha=0.15, lw=0
            )
        else:
            look["linestyle"] = ""
            ax.vlines(spread.index, spread["min"], spread["max"], color=look["color"])
        ax.plot(spread.index, spread["median"], label=name or None, **look)
        missed = runs.loc[~runs["_usable"], "_x"].unique()
        if len(missed):
            height, place = np.full(len(missed), 0.97 - 0.04 * failures), ax.get_xaxis_transform()
            ax.plot(missed, height, "x", color=look["color"], markersize=5, transform=place)
            failures += 1
    if y in _LOGARITHMIC and (values > 0).any():
        style.powers_of_ten(ax)
    else:
        style.plain_numbers(ax)
    if failures:
        why = table.loc[~usable, "status"].replace("converged", "check failed").unique()
        ax.plot([], [], "x", color=style.INK, label=",\n".join(why).replace("_", " "))
        # Raise the top of the axis, so that the crosses stand clear of the data.
        low, high = ax.get_ylim()
        scale = ax.yaxis.get_transform()
        bottom, top = scale.transform(np.array([low, high]))
        ax.set_ylim(
            low, scale.inverted().transform(np.array([top + (top - bottom) * 0.06 * failures]))[0]
        )
    if names is not None:
        ticks = range(0, len(names), math.ceil(len(names) / 8))
        ax.set_xticks(ticks, [style.text(names[tick], 14) for tick in ticks])
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif pd.api.types.is_integer_dtype(table[x]):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=label(x), ylabel=label(y))
    if len(series) > _MOST_SERIES:
        style.title(ax, f"The first {_MOST_SERIES} of {len(series):,} series")
    if by or failures:
        style.legend_beside(ax, ",\n".join(label(key) for key in by) or None)
    return style.figure_of(ax)


def plot_runs(
    table: pd.DataFrame, rounds: pd.DataFrame, y: str, by: str | None, ax: Axes | None = None
) -> Figure:
    """A line for each run's trajectory, which ends in a dot if it converged and a cross if not."""
    (ax,) = style.panels(ax, 1, 8.5, 4.4)
    paths = dict(iter(rounds.groupby("run")))
    for index, (name, runs) in enumerate(list(_series(table, [by] if by else []))[:_MOST_SERIES]):
        look: dict[str, Any] = _look(index) | {
            "marker": "",
            "linewidth": 1.6 if len(paths) <= 12 else 1.0,
        }
        ax.plot([], [], label=name or "a run", **look)
        for run, verdict in zip(runs["run"], verdicts(runs)):
            path = paths.get(run)
            if path is not None:
                end: dict[str, Any] = {
                    "marker": "o" if verdict == "converged" else "x",
                    "markevery": [-1],
                }
                ax.plot(path["round"], path[y].clip(lower=1e-12), **(look | end))
    ax.plot([], [], "o", color=style.INK, markersize=4, label="converged")
    ax.plot([], [], "x", color=style.INK, markersize=4, label="not converged")
    ax.set_ylabel(label(y))
    style.powers_of_ten(ax)
    style.rounds_axis(ax)
    style.legend_beside(ax, label(by) if by else None)
    return style.figure_of(ax)


def label(column: str) -> str:
    unit = r"\$" if column.startswith("disutility.") else _UNITS.get(column.rpartition(".")[2])
    name = style.text(column, 44)
    return _LABELS.get(column) or (f"{name} ({unit})" if unit else name)


def _series(table: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    if not by:
        yield "", table
        return
    for values, runs in table.groupby(list(by), sort=False):
        yield style.text(", ".join(map(str, values)), 36), runs


def _look(index: int) -> dict[str, Any]:
    return {
        "color": style.PALETTE[index % len(style.PALETTE)],
        "linestyle": style.DASHES[index % len(style.DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
    }

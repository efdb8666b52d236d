"""The grid with its prices and congested lines, and the roads with their flows and charging."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from market_sim._types import Floats, largest, totals
from market_sim.errors import InputError, unknown
from market_sim.grid.network import Grid
from market_sim.loads.ev.system import EVSystem
from market_sim.results.result import Result
from market_sim.viz import style
from market_sim.viz.placement import place_labels, positions

System = TypeVar("System")

_LABELLED = 25  # with more nodes than this, only the notable ones are named
_BIGGEST = 420  # marker area


def plot_grid(result: Result, ax: Axes | None = None) -> Figure:
    """Buses coloured by price and sized by flexible load; congested lines stand out."""
    (ax,) = style.panels(ax, 1, 6.8, 4.8)
    style.title(ax, "Grid", result)
    if result.outcome is None:
        return style.notice(ax, result.message)
    grid, dispatch = result.market.grid, result.outcome.dispatch
    draw_grid(
        ax, grid, result.lmp.to_numpy(), result.outcome.flexible_load(result.market), dispatch.flow
    )
    return style.figure_of(ax)


def plot_roads(result: Result, name: str | None = None, ax: Axes | None = None) -> Figure:
    """One EV system's roads as wide as their traffic, and its stations as large as their load.

    A road's two directions are drawn as one, with their traffic added.
    """
    name, system = system_of_kind(result, name, EVSystem)
    (ax,) = style.panels(ax, 1, 6.4, 4.8)
    style.title(ax, f"Roads ({style.text(name)})", result)
    if result.outcome is None:
        return style.notice(ax, result.message)
    fleet, details = system.fleet, result.loads[name].details
    roads, nodes = fleet.roads, len(fleet.roads.nodes)
    points = positions(roads.coordinates, nodes, roads.start, roads.end)
    ends, street = np.unique(
        np.sort([roads.start, roads.end], axis=0).T, axis=0, return_inverse=True
    )
    traffic = totals(street.ravel(), details["link_flow"], len(ends))
    widest = 6.0 if nodes <= 100 else 3.0
    widths = 0.3 + widest * traffic / largest(traffic, 1e-9)
    ax.add_collection(
        LineCollection(points[ends], linewidths=widths, colors=style.SKY, capstyle="round")
    )
    charging = fleet.energy * totals(fleet.stations.node, details["station_flow"], nodes)
    stops = np.unique(fleet.stations.node)
    stops = stops[np.argsort(-charging[stops], kind="stable")]
    if nodes <= 100:
        ax.scatter(points[:, 0], points[:, 1], s=10, color=style.INK, zorder=2)
    areas = _areas(charging[stops], len(stops))
    ax.scatter(
        points[stops, 0],
        points[stops, 1],
        s=areas,
        color=style.ORANGE,
        edgecolors=style.INK,
        linewidths=0.6,
        zorder=3,
    )
    busiest = f"busiest road: {traffic.max():,.0f} vehicles"
    ax.plot([], [], color=style.SKY, linewidth=widest, label=busiest)
    ax.plot(
        [], [], "o", color=style.ORANGE, markeredgecolor=style.INK, label="station, sized by load"
    )
    _frame(ax, points)
    named = [*stops[: _LABELLED if len(stops) <= _LABELLED else 3]]
    labels = [f"{style.text(roads.nodes[node], 14)}\n{charging[node]:,.0f} MW" for node in named]
    if nodes <= 10:
        named += [node for node in range(nodes) if node not in stops]
        labels += [style.text(roads.nodes[node], 14) for node in named[len(labels) :]]
    place_labels(ax, points[named], labels, areas.max() ** 0.5 / 2 + 1, _ink(points, ends))
    return style.figure_of(ax)


def plot_networks(result: Result, axes: Sequence[Axes] | None = None) -> Figure:
    """The grid beside the roads of each EV system, on one more axes than there are of those."""
    fleets = [name for name, system in result.market.loads.items() if isinstance(system, EVSystem)]
    first, *others = style.panels(axes, 1 + len(fleets), 6.4 * (1 + len(fleets)), 4.8)
    for name, ax in zip(fleets, others):
        plot_roads(result, name, ax)
    return plot_grid(result, first)


def draw_grid(
    ax: Axes,
    grid: Grid,
    price: Floats,
    load: Floats,
    flow: Floats,
    price_range: Sequence[float] | None = None,
) -> None:
    lines, buses = grid.lines, len(grid.buses)
    points = positions(grid.coordinates, buses, lines.start, lines.end)
    ends = np.column_stack([lines.start, lines.end])
    full = (
        np.minimum(lines.upper - flow, flow - lines.lower) <= 1e-5 * grid.usual_power[lines.start]
    )
    ax.add_collection(
        LineCollection(
            points[ends[~full]], colors=style.GREY, linewidths=1.1 if buses <= 200 else 0.3
        )
    )
    ax.add_collection(
        LineCollection(
            points[ends[full]],
            colors=style.RED,
            linewidths=4,
            capstyle="round",
            zorder=2 if buses <= 200 else 4,
        )
    )
    low, high = price_range or (np.nanmin(price), np.nanmax(price))
    pad = max(0.0, 0.01 * grid.price_scale(np.nan_to_num(price)) - (high - low))
    order = np.argsort(np.abs(price - np.nanmedian(price)), kind="stable")
    areas = _areas(np.abs(load), buses)
    dots = ax.scatter(
        points[order, 0],
        points[order, 1],
        s=areas[order],
        c=price[order],
        cmap=colormaps["viridis"].with_extremes(bad="white"),
        plotnonfinite=True,
        vmin=low - pad,
        vmax=high + pad,
        edgecolors=style.INK,
        linewidths=0.6 * (buses <= 200),
        zorder=3,
    )
    bar = style.figure_of(ax).colorbar(
        dots, cax=ax.inset_axes((1.01, 0.1, 0.03, 0.8)), label=style.PRICE
    )
    bar.ax.tick_params(labelsize=9)
    ax.plot([], [], color=style.RED, linewidth=4, label="line at its limit")
    ax.plot(
        [], [], "o", color="white", markeredgecolor=style.INK, label="bus, sized by flexible load"
    )
    _frame(ax, points)
    named = np.argsort(-price, kind="stable")[: np.isfinite(price).sum()]
    named = named if buses <= _LABELLED else np.r_[named[:2], named[-1:]]
    labels = [f"{style.text(grid.buses[bus], 14)}\n\\${price[bus]:z,.1f}" for bus in named]
    place_labels(ax, points[named], labels, areas.max() ** 0.5 / 2 + 1, _ink(points, ends))


def system_of_kind(result: Result, name: str | None, kind: type[System]) -> tuple[str, System]:
    """The named system, or the first of its kind."""
    systems = {key: each for key, each in result.market.loads.items() if isinstance(each, kind)}
    if not systems:
        raise InputError(f"{result.market.name} has no load system of the kind this figure shows")
    if name is not None and name not in systems:
        raise InputError(unknown("load system", name, systems))
    name = name or next(iter(systems))
    return name, systems[name]


def _areas(amounts: Floats, count: int) -> Floats:
    scale = min(1.0, (12 / count) ** 0.4)
    return scale * (40 * scale + _BIGGEST * amounts / largest(amounts, 1e-9) * 0.7)


def _frame(ax: Axes, points: Floats) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    margin = (0.14 if len(points) <= 200 else 0.04) * (float((high - low).max()) or 1.0)
    ax.update_datalim([low - 0.6 * margin, high + 0.6 * margin])
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        ncols=2,
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
    )


def _ink(points: Floats, ends: np.ndarray) -> Floats:
    """Points along everything drawn, for labels to keep off."""
    share = np.linspace(0, 1, 12 if len(ends) < 500 else 2)[:, None, None]
    along = points[ends[:, 0]] * share + points[ends[:, 1]] * (1 - share)
    return np.vstack([points, along.reshape(-1, 2)])

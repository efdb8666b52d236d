"""The price-demand plane at a bus: the cobweb, or the jump across a price step."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from market_sim.results.result import Result
from market_sim.viz import style
from market_sim.viz.curves import Plane, path, plane


def plot_price_demand(result: Result, bus: str | None = None, ax: Axes | None = None) -> Figure:
    """Supply, demand and the run's path between them, by default at the bus that moves most."""
    (ax,) = style.panels(ax, 1, 6.4, 5)
    curves = plane(result, bus)
    draw_plane(result, curves, ax)
    style.title(ax, f"Price and demand at {style.text(result.market.buses[curves.bus])}", result)
    return style.figure_of(ax)


def draw_plane(result: Result, curves: Plane, ax: Axes, rounds: int | None = None) -> None:
    steps = path(result, curves.bus)[: None if rounds is None else 2 * rounds]
    if not len(steps) and curves.equilibrium is None:
        style.notice(ax, result.message)
        return
    if len(curves.supply):
        ax.plot(*curves.supply.T, color=style.BLUE, linewidth=2.4, label="supply")
    if len(curves.demand):
        ax.plot(*curves.demand.T, "--", color=style.ORANGE, linewidth=2.4, label="demand")
    if len(steps):
        ax.plot(*steps.T, color=style.INK, linewidth=0.9, alpha=0.75, label="path")
        ax.plot(*steps[0], "o", color="white", markeredgecolor=style.INK, label="start")
        ax.plot(*steps[-1], "o", color=style.RED, markersize=8, zorder=5, label="latest")
    if curves.equilibrium is not None:
        ax.plot(*curves.equilibrium, color=style.GREEN, label="equilibrium", **style.EQUILIBRIUM)
    ax.set(
        xlim=curves.limits[:, 0], ylim=curves.limits[:, 1], xlabel=style.LOAD, ylabel=style.PRICE
    )
    style.plain_numbers(ax)
    style.legend_below(ax, 3)

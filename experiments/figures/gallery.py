"""One example of each of the library's figures, for the manual."""

from collections.abc import Iterator

from matplotlib.figure import Figure

import market_sim as ms
from market_sim.viz import style


def gallery() -> Iterator[tuple[str, Figure]]:
    market = ms.load("eleven-zones")
    result = ms.clear(market)
    yield "trajectories", ms.viz.plot_trajectories(ms.clear(market, "undamped"))
    yield "networks", ms.viz.plot_networks(result)
    yield "allocation", ms.viz.plot_allocation(result)
    yield "welfare", ms.viz.plot_welfare(ms.welfare(market))
    cobweb, step = style.panels(None, 2, 12, 5)
    ms.viz.plot_price_demand(ms.clear(ms.load("cobweb"), "damped", step=0.75), ax=cobweb)
    yield (
        "price-demand",
        ms.viz.plot_price_demand(ms.clear(ms.load("price-step"), "damped"), ax=step),
    )


def animation() -> Iterator[tuple[str, ms.Result]]:
    yield "feedback", ms.clear(ms.load("eleven-zones"), "damped", step=0.6, tolerance=1e-4)

"""How near the equilibrium with learned value functions comes to the full one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import market_sim as ms
from market_sim.viz import style

_SCATTER = 0.05  # of the observed prices around those of the day's hours
_SAMPLES_AN_HOUR = 5


def observed_systems(market: ms.Market, prices: np.ndarray) -> dict[str, Any]:
    """Each system as a table of what it drew at these prices: overrides for `load`."""
    overrides = {}
    for name in market.loads:
        rows = []
        for sample, by_bus in enumerate(dict(zip(market.buses, row)) for row in prices):
            for bus, load in ms.load_response(market, name, by_bus).items():
                rows.append({"sample": sample, "bus": bus, "price": by_bus[str(bus)], "load": load})
        overrides[f"loads.{name}"] = {"kind": "learned", "observations": rows}
    return overrides


def learned() -> Iterator[tuple[str, Figure]]:
    market, day = ms.load("eleven-zones"), ms.clear_day(ms.load("eleven-zones-day"))
    prices = np.repeat(day.lmp.to_numpy(), _SAMPLES_AN_HOUR, axis=0)
    prices *= np.random.default_rng(0).normal(1, _SCATTER, prices.shape)
    imitation = ms.load("eleven-zones", observed_systems(market, prices))
    full, fitted = ms.clear(market), ms.clear(imitation)
    for name, system in imitation.loads.items():
        print(f"{name}: held-out error {vars(system)['held_out_error']:.1f} MW")
    error = fitted.generation_cost / full.generation_cost - 1
    print(f"{fitted.headline}; generation cost off by {error:.2%}")

    axes = style.panels(None, 2, 11, 4.6)
    panels = (("lmp", style.PRICE, r"\${:.2f}/MWh"), ("flexible_mw", style.LOAD, "{:.0f} MW"))
    for ax, (column, words, amount) in zip(axes, panels):
        ours, theirs = full.buses[column], fitted.buses[column]
        ax.plot(ours, market.buses, "o", color=style.BLUE, label="full model")
        ax.plot(
            theirs,
            market.buses,
            "s",
            color=style.ORANGE,
            fillstyle="none",
            markersize=9,
            label="learned J",
        )
        ax.set(xlabel=words, ylabel="Bus")
        ax.invert_yaxis()
        style.title(ax, f"At most {amount.format((ours - theirs).abs().max())} apart")
    style.heading(
        style.figure_of(axes[0]), f"eleven-zones, with J learned from {len(prices)} samples"
    )
    style.legend_for_all(axes[0])
    yield "learned", style.figure_of(axes[0])

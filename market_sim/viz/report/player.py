"""The data behind the report's slider: one frame for each round, or for each hour."""

from typing import Any

import numpy as np

from market_sim.results.day import Day
from market_sim.results.result import Result
from market_sim.viz.curves import path, plane
from market_sim.viz.reference import equilibrium, liveliest

Frames = dict[str, Any] | None

_MOST_BUSES = 12


def rounds(result: Result) -> Frames:
    if not result.rounds or result.settings is None:
        return None
    market, record, curves = result.market, result.record, plane(result)
    buses, marked = np.sort(liveliest(result, _MOST_BUSES)), equilibrium(result)
    return {
        "title": "Round by round",
        "labels": [f"Round {number} of {result.rounds}" for number in range(1, result.rounds + 1)],
        "buses": [market.buses[bus] for bus in buses],
        "price": record["lmp"][:, buses],
        "load": record.by_bus("load")[:, buses],
        "equilibrium": marked and marked.dispatch.lmp[buses],
        "cost": record["generation_cost"],
        "residual": record["residual"],
        "tolerance": result.settings.tolerance,
        "plane": {
            **vars(curves),
            "bus": market.buses[curves.bus],
            "path": path(result, curves.bus),
        },
    }


def hours(day: Day) -> Frames:
    prices = day.lmp
    chosen = prices.std().fillna(0.0).nlargest(_MOST_BUSES).index
    buses = [bus for bus in day.market.buses if bus in chosen]
    return {
        "title": "Hour by hour",
        "labels": [f"{hour}: {each.headline}" for hour, each in zip(day.market.hours, day.results)],
        "buses": buses,
        "price": prices[buses].to_numpy(),
        "load": [each.buses["flexible_mw"].reindex(buses).to_numpy() for each in day.results],
        "cost": [each.generation_cost for each in day.results],
    }

"""The data behind the report's slider: one frame for each round, or for each hour."""

from typing import Any

import numpy as np

from market_sim.results.day import Day
from market_sim.results.result import Result
from market_sim.viz.curves import path, plane
from market_sim.viz.day_rounds import Rounds, bounds, rounds_of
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
    if day.is_long:
        return None
    arrays, prices, played = day.period_arrays, day.lmp, rounds_of(day)
    buses = np.sort(np.argsort(-prices.std().fillna(0.0).to_numpy(), kind="stable")[:_MOST_BUSES])
    headlines = (ending.headline for ending in arrays.endings for _ in ending.span)
    return {
        "title": "Hour by hour",
        "labels": [f"{hour}: {words}" for hour, words in zip(day.market.hours, headlines)],
        "buses": [day.market.buses[bus] for bus in buses],
        "price": prices.to_numpy()[:, buses],
        "load": arrays.flexible(day.market)[:, buses],
        "cost": arrays.generation_cost,
    } | _day_rounds(day, played)


def _day_rounds(day: Day, played: Rounds | None) -> dict[str, Any]:
    if played is None or len(played.residual) < 2:
        return {}
    ranges = {"price": bounds(played.price), "load": bounds(played.load)}
    return {
        "rounds": {
            **played._asdict(),
            "ranges": ranges,
            "hours": day.market.period_hours,
            "first": day.market.hours[0],
        }
    }

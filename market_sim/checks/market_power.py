"""The grid's own price slopes, at the equilibrium that companies who heed them bring about."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_sim._types import Bools, Floats, Ints
from market_sim.errors import InputError, SolverError
from market_sim.grid.dispatch import FixedLoadDispatcher
from market_sim.loads.strategic import Strategic
from market_sim.results.result import Outcome
from market_sim.scenarios.market import Market
from market_sim.solvers import Infeasible

_FAR, _NEAR = 1e-4, 1e-5  # of a system's load
_CLOSE = 1e-7  # of a price
_MOST_TRIES = 80


class _Slopes(NamedTuple):
    below: Floats
    above: Floats
    jumps: Bools


def awaits_slopes(market: Market) -> bool:
    return any(system.awaits_slopes for system in market.having(Strategic).values())


def with_grid_slopes(
    market: Market, solve: Callable[[Market], Outcome | None], refuse_steps: bool = True
) -> Market:
    """The market with each `price_impact = "auto"` made a number. `solve` gives an equilibrium,
    or None if there is none.

    Where the slope itself changes at the equilibrium, it is the value between the two that keeps
    the equilibrium there; so a slope's moves are halved whenever they turn round.
    """
    if not awaits_slopes(market):
        return market
    systems = {name: own for name, own in market.having(Strategic).items() if own.awaits_slopes}
    layout, dispatcher = market.layout, FixedLoadDispatcher(market.grid)
    (slopes, moved), reach = np.zeros((2, len(layout.bus))), np.full(len(layout.bus), np.inf)
    for _ in range(_MOST_TRIES):
        given = {name: own.with_slopes(slopes[layout.parts[name]]) for name, own in systems.items()}
        trial = replace(market, loads={**market.loads, **given})
        if (outcome := solve(trial)) is None:
            return trial
        heeded = np.zeros(len(slopes), dtype=bool)
        for name, system in given.items():
            heeded[layout.parts[name]] = system.heeds_slope(outcome.responses[name])
        sizes, nodes = layout.sizes(outcome.stacked_load(), market.grid), layout.bus[heeded]
        below, above, jumps = _measure(market, dispatcher, outcome, nodes, sizes[heeded])
        move = np.zeros(len(slopes))
        move[heeded] = np.clip(slopes[heeded], *np.sort([below, above], axis=0)) - slopes[heeded]
        move *= (
            np.abs(move) * sizes
            > _CLOSE * market.grid.price_levels(outcome.dispatch.lmp)[layout.bus]
        )
        if not move.any():
            if refuse_steps and jumps.any():
                raise InputError(_on_a_step(market, market.buses[nodes[jumps][0]]))
            return trial
        reach = np.where(move * moved < 0, np.abs(moved) / 2, 1.2 * reach)
        move = np.clip(move, -reach, reach)
        slopes, moved = slopes + move, np.where(move, move, moved)
    raise SolverError(f'{market.name}: price_impact = "auto" did not settle; give it as a number')


def _measure(
    market: Market, dispatcher: FixedLoadDispatcher, outcome: Outcome, nodes: Ints, sizes: Floats
) -> _Slopes:
    """With all other loads held. On a step, both slopes are the one below it."""
    load = market.grid.load + outcome.flexible_load(market)

    def price(node: int, more: float) -> float:
        try:
            return dispatcher(load + more * (np.arange(len(load)) == node)).lmp[node]
        except Infeasible:
            return np.nan

    shares = (-_FAR, -_NEAR, _NEAR, _FAR)
    prices = [[price(node, size * share) for share in shares] for node, size in zip(nodes, sizes)]
    below, across, above = np.diff(np.reshape(prices, (-1, 4))).T
    noise = _CLOSE * market.grid.price_levels(outcome.dispatch.lmp)[nodes]
    jumps = ~(across <= np.fmax(below, above) + noise)
    below, above = (np.fmax(rise, 0.0) / ((_FAR - _NEAR) * sizes) for rise in (below, above))
    return _Slopes(below, np.where(jumps, below, above), jumps)


def _on_a_step(market: Market, bus: str) -> str:
    return (
        f'{market.name}: price_impact = "auto" has no value at bus {bus}. The equilibrium sits on '
        "a price step there: a unit or a line is exactly at its limit, so the price jumps and has "
        "no slope. Give price_impact as a number"
    )

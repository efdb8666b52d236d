"""The grid's own price slopes, at the equilibrium that companies who heed them bring about."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Bools, Floats, Ints
from market_sim.errors import InputError, SolverError
from market_sim.grid.dispatchers import FixedLoadDispatcher
from market_sim.loads.strategic import Strategic
from market_sim.results.result import Outcome
from market_sim.scenarios.market import Market
from market_sim.solvers import Infeasible

_FAR, _NEAR = 1e-4, 1e-5  # of a system's load
_CLOSE = 1e-7  # of a price
_NOISE = 1e-7  # of the slopes at its two ends, below which a slope between two nodes is rounding
_MOST_TRIES = 80


class _Measured(NamedTuple):
    """Two matrices, which differ where the slopes change at this very load; and the price steps."""

    least: Floats
    most: Floats
    jumps: Bools


class _Search:
    """One system's matrix of slopes, on its way to those that the grid shows.

    Where a slope itself changes at the equilibrium, it is the value between the two that keeps
    the equilibrium there; so a slope's moves are halved whenever they turn round.
    """

    def __init__(self, nodes: int) -> None:
        self.slopes, self._last_move = np.zeros((2, nodes, nodes))
        self._reach = np.full((nodes, nodes), np.inf)

    def move_toward(self, measured: _Measured, negligible: Floats, heeded: Bools) -> bool:
        """False if every slope that a company heeds is right already."""
        move = np.clip(self.slopes, measured.least, measured.most) - self.slopes
        if not (np.abs(move) > negligible)[:, heeded].any():
            return False
        turned = move * self._last_move < 0
        self._reach = np.where(turned, np.abs(self._last_move) / 2, 1.2 * self._reach)
        move = np.clip(move, -self._reach, self._reach) * (np.abs(move) > negligible.min())
        self.slopes, self._last_move = self.slopes + move, np.where(move, move, self._last_move)
        return True


def awaits_slopes(market: Market) -> bool:
    return any(system.awaits_slopes for system in market.having(Strategic).values())


def with_grid_slopes(
    market: Market, solve: Callable[[Market], Outcome | None], refuse_steps: bool = True
) -> Market:
    """The market with each `price_impact = "auto"` made a number. `solve` gives an equilibrium,
    or None if there is none."""
    if not awaits_slopes(market):
        return market
    systems = {name: own for name, own in market.having(Strategic).items() if own.awaits_slopes}
    grid, layout, dispatcher = market.grid, market.layout, FixedLoadDispatcher(market.grid)
    searches = {name: _Search(len(layout.buses_of(name))) for name in systems}
    for _ in range(_MOST_TRIES):
        given = {
            name: own.with_slopes(_convex(searches[name].slopes)) for name, own in systems.items()
        }
        trial = replace(market, loads={**market.loads, **given})
        if (outcome := solve(trial)) is None:
            return trial
        load, levels = (
            grid.load + outcome.flexible_load(market),
            grid.price_levels(outcome.dispatch.lmp),
        )
        sizes, moved, steps = layout.sizes(outcome.stacked_load(), grid), False, []
        for name, system in given.items():
            nodes, size = layout.buses_of(name), sizes[layout.slices[name]]
            heeded, noise = system.heeds_slope(outcome.responses[name]), _CLOSE * levels[nodes]
            measured = _measure(dispatcher, load, nodes, size, noise)
            moved |= searches[name].move_toward(measured, noise[:, None] / size, heeded)
            steps += nodes[measured.jumps & heeded].tolist()
        if not moved:
            if refuse_steps and steps:
                raise InputError(_on_a_step(market, market.buses[steps[0]]))
            return trial
    raise SolverError(f'{market.name}: price_impact = "auto" did not settle; give it as a number')


def _measure(
    dispatcher: FixedLoadDispatcher, load: Floats, nodes: Ints, sizes: Floats, noise: Floats
) -> _Measured:
    """What a MW at each node adds to the price at each, with all other loads held. On a step, the
    slopes are those below it."""

    def prices(node: int, more: float) -> Floats:
        try:
            return dispatcher(load + more * (np.arange(len(load)) == node)).lmp[nodes]
        except Infeasible:
            return np.full(len(nodes), np.nan)

    shares = (-_FAR, -_NEAR, _NEAR, _FAR)
    found = [[prices(node, size * share) for share in shares] for node, size in zip(nodes, sizes)]
    below, across, above = np.diff(found, axis=1).transpose(1, 2, 0)  # by price, and by load
    jumps = ~(across.diagonal() <= np.fmax(below, above).diagonal() + noise)
    sides = np.nan_to_num([below, np.where(jumps, below, above)]) / ((_FAR - _NEAR) * sizes)
    # Slopes are the curvature of a convex cost: symmetric, and bounded by the diagonal. Prices that
    # are not unique may seem to break that.
    own = sides.diagonal(axis1=1, axis2=2).max(axis=0).clip(0.0)
    bound = np.sqrt(np.outer(own, own))
    sides = np.clip(
        [*sides, *sides.transpose(0, 2, 1)], -bound * ~np.eye(len(own), dtype=bool), bound
    )
    return _Measured(sides.min(axis=0), sides.max(axis=0), jumps)


def _convex(slopes: Floats) -> Floats:
    """The nearest matrix under which no company's bill curves downward, without its rounding."""
    curvature, directions = np.linalg.eigh((slopes + slopes.T) / 2)
    nearest = (directions * curvature.clip(0.0)) @ directions.T
    own = np.sqrt(nearest.diagonal().clip(0.0))
    felt = np.abs(nearest) > np.maximum(_NOISE * np.outer(own, own), 1e-14 * largest(nearest))
    return (nearest + nearest.T) / 2 * (felt & felt.T)


def _on_a_step(market: Market, bus: str) -> str:
    return (
        f'{market.name}: price_impact = "auto" has no value at bus {bus}. The equilibrium sits on '
        "a price step there: a unit or a line is exactly at its limit, so the price jumps and has "
        "no slope. Give price_impact as a number"
    )

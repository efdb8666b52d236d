"""From a nearby point to the exact solution, by finding which bounds bind.

It serves twice. It sharpens an interior-point answer to rounding error, which prices on a step
of the supply curve need. And from one round to the next, when nearly the same limits bind, it
gives the new answer for the price of a few back-substitutions.
"""

from typing import NamedTuple

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.solvers.conditions import Conditions

EXACT = 1e-13
SHARP = 1e-10  # what is left where costs differ by less than the regularisation
_REFINEMENTS = 5
_GUESSES = 4
_DAMPINGS, _DAMPED_GUESSES = (1e-4, 1e-7), 10
_TIE_BREAK = 1e-12
_GOLDEN = (5**0.5 - 1) / 2


class Vertex(NamedTuple):
    """A point, and for each entry the bound that holds it: -1 the lower, 1 the upper, 0 none."""

    point: Floats
    side: Floats


def leaning(conditions: Conditions, point: Floats) -> Vertex:
    """The bounds that an interior point leans toward."""
    wish = point - conditions.residual(point) / conditions.floor
    return Vertex(point, np.where(wish <= conditions.lower, -1.0, wish >= conditions.upper))


def sharpen(conditions: Conditions, start: Vertex, pivots: int) -> Vertex | None:
    """The solution, unless it is more than `pivots` changes of the binding bounds away."""
    start = _on_its_bounds(conditions, start)
    return _jump(conditions, start) or _follow(conditions, start, pivots)


def sharpen_among_ties(conditions: Conditions, start: Vertex) -> Vertex | None:
    """The solution beside an interior point, where many are equally good, as at prices of zero.

    An undamped step runs far along the moves that cost nothing, and then takes a pivot for each
    bound that it meets. Damped steps stay where they are, and only settle the bounds in doubt.
    """
    point, side = _on_its_bounds(conditions, start)
    for damping in _DAMPINGS:
        damped = conditions.damped(damping)
        for _ in range(_DAMPED_GUESSES):
            if (move := damped.step(side == 0, conditions.residual(point))) is None:
                return None
            (point, side), settled = _with_wrong_bounds_changed(conditions, point + move, side)
            if settled:
                break
        else:
            return None
    return _jump(damped, Vertex(point, side))


def _on_its_bounds(conditions: Conditions, start: Vertex) -> Vertex:
    lower, upper = conditions.lower, conditions.upper
    side = np.where(np.isfinite(np.where(start.side < 0, lower, upper)), start.side, 0.0)
    side[lower == upper] = -1.0
    return Vertex(_held(conditions, start.point, side), side)


def _with_wrong_bounds_changed(
    conditions: Conditions, point: Floats, side: Floats
) -> tuple[Vertex, bool]:
    """Hold what has crossed a bound, and release what pulls away from one. True if none did."""
    lower, upper = conditions.lower, conditions.upper
    pull = conditions.residual(point) / conditions.magnitude(point)
    slack = EXACT * np.maximum(np.abs(point), 1.0)
    below, above = point < lower - slack, point > upper + slack
    released = (side * pull > EXACT) & (lower < upper)
    side = side * ~released + above - below
    return Vertex(_held(conditions, point, side), side), not (below | above | released).any()


def _held(conditions: Conditions, point: Floats, side: Floats) -> Floats:
    lower, upper = conditions.lower, conditions.upper
    return np.where(side < 0, lower, np.where(side > 0, upper, np.clip(point, lower, upper)))


def _jump(conditions: Conditions, start: Vertex) -> Vertex | None:
    """Newton's method: change every bound that is wrong at once. Quick, but it may get lost."""
    point, side = start
    for _ in range(_GUESSES):
        moving, residual, left = side == 0, conditions.residual(point), np.inf
        for _ in range(_REFINEMENTS):
            move = conditions.step(moving, residual)
            if move is None or largest(move / conditions.unit) > conditions.reach:
                return None
            point = point + move
            residual = conditions.residual(point)
            pull = residual / conditions.magnitude(point)
            before, left = left, largest(pull * moving)
            if left <= EXACT / 10 or left > before / 2:
                break
        if left > SHARP:
            return None
        (point, side), settled = _with_wrong_bounds_changed(conditions, point, side)
        if settled:
            return Vertex(point, side)
    return None


def _follow(conditions: Conditions, start: Vertex, pivots: int) -> Vertex | None:
    """The parametric method, which changes one bound at a time and cannot get lost.

    The start solves a nearby program exactly. Its data slide to the true ones, and the solution
    follows along straight pieces, at whose ends a bound is reached or let go.
    """
    lower, upper = conditions.lower, conditions.upper
    point, side = start.point.copy(), start.side.copy()
    spread, open_ = 1 + np.arange(len(point)) * _GOLDEN % 1, lower < upper
    for refinement in range(_REFINEMENTS):
        slack = np.maximum(np.abs(point), 1.0)
        if not refinement:  # degenerate vertices would tie, and ties can cycle
            inset = np.minimum(_TIE_BREAK * spread * slack, (upper - lower) / 4) * (side == 0)
            point = np.clip(point, lower + inset, upper - inset)
        residual, magnitude = conditions.residual(point), conditions.magnitude(point)
        wrong = side * residual > -EXACT * magnitude * (not refinement)
        # What holds each entry at its bound, and the part of the residual still to be removed.
        hold = np.where(wrong, spread * (np.abs(residual) + EXACT * magnitude), -side * residual)
        rest = residual + side * hold
        while True:
            if (move := conditions.step(side == 0, rest)) is None:
                return None
            loss = side * (conditions.matrix @ move + rest) * open_
            room = np.where(side == 0, np.where(move > 0, upper - point, point - lower), hold)
            use = np.where(side == 0, np.abs(move), loss)
            noise = EXACT / 10 * np.where(side == 0, slack, magnitude)
            blocking = np.flatnonzero(use > room + noise)
            if not len(blocking):
                break
            if (pivots := pivots - 1) < 0:
                return None
            shares = (np.maximum(room, 0.0) + noise / 10)[blocking] / use[blocking]
            first, share = blocking[np.argmin(shares)], min(shares.min(), 1.0)
            side[first] = 0.0 if side[first] else np.sign(move[first])
            point = _held(conditions, point + share * move, side)
            hold, rest = np.maximum(hold - share * loss, 0.0), (1 - share) * rest
            hold[first] = 0.0
        if largest(move / conditions.unit) > conditions.reach:
            return None
        point = _held(conditions, point + move, side)
        if (error := conditions.error(point)) <= EXACT:
            break
    return Vertex(point, side) if error <= SHARP else None

"""Mehrotra's interior-point method on banded normal equations, for programs over many periods.

General solvers order such a program's rows badly, and take ten times as long.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from market_sim._reductions import largest
from market_sim._types import Floats, Ints
from market_sim.solvers.accelerator.banded import Banded
from market_sim.solvers.program import Program, Solution

_MOST_STEPS, _LARGEST_BLOCK = 45, 64
_FEASIBLE, _GAP, _USABLE = 1e-7, 1e-10, 2e-6
_ROUGH_GAP = 1e-6
_MIDWAY = 3e-4
_TO_BOUNDARY = 0.995
_FREE = 1e-8  # the curvature that stands in where there is neither a bound nor any


class Interior:
    """Set up once; the pattern of the matrices must not change. None where it does not apply."""

    def __init__(self) -> None:
        self._banded: Banded | None = None
        self._midway: tuple[Ints, Floats, Floats, Floats] | None = None  # the next start
        self._blocks: list[Ints] | None = None

    def __call__(self, program: Program, rough: bool = False) -> Solution | None:
        if self._blocks is None:
            self._blocks = _blocks(program.hessian)
            if self._blocks[-1].shape[1] > _LARGEST_BLOCK:
                return None
            self._left, self._right = (
                np.concatenate(
                    [
                        np.broadcast_to(own[index], (*own.shape, own.shape[1])).ravel()
                        for own in self._blocks
                    ]
                )
                for index in (np.s_[:, :, None], np.s_[:, None, :])
            )
            with suppress(np.linalg.LinAlgError):
                self._banded = Banded(program.matrix, self._left, self._right)
        if self._banded is None:
            return None
        with np.errstate(all="ignore"):
            return self._solve(program, self._banded, self._blocks, _ROUGH_GAP if rough else _GAP)

    def _solve(
        self, program: Program, banded: Banded, blocks: list[Ints], enough: float
    ) -> Solution | None:
        matrix, transposed, size = program.matrix, program.matrix.T, program.size
        moves = program.lower < program.upper
        below, above = (
            np.flatnonzero(np.isfinite(own) & moves) for own in (program.lower, program.upper)
        )
        bounded, sign = np.r_[below, above], np.repeat([1.0, -1.0], [len(below), len(above)])
        bound = np.r_[program.lower[below], program.upper[above]]
        curvature = np.asarray(program.hessian[self._left, self._right]).ravel()
        diagonal, moving = self._left == self._right, moves[self._left] & moves[self._right]

        room = np.minimum((program.upper - program.lower) / 2, 1.0)
        x, dual = (
            np.clip(0.0, program.lower + room, program.upper - room),
            np.zeros(len(program.rhs)),
        )
        slack = sign * (x[bounded] - bound)
        push = (1 + np.abs(program.gradient(x))[bounded]) / np.maximum(slack, 1.0)
        if self._midway and np.array_equal(self._midway[0], bounded):
            _, earlier, earlier_dual, earlier_push = self._midway
            if ((apart := sign * (earlier[bounded] - bound)) > 0).all():
                x, dual, slack, push = (
                    np.where(moves, earlier, x),
                    earlier_dual,
                    apart,
                    earlier_push,
                )
        best: tuple[float, Solution | None] = (_USABLE, None)
        for _ in range(_MOST_STEPS):
            pull = program.gradient(x) - transposed @ dual
            short, gap = program.rhs - matrix @ x, slack @ push / max(len(slack), 1)
            unmet = max(
                largest(short), largest((pull - np.bincount(bounded, sign * push, size)) * moves)
            )
            if (error := max(unmet * _GAP / _FEASIBLE, gap)) < best[0]:
                best = error, Solution(x, dual)
            if gap > _MIDWAY and unmet < 1:
                self._midway = bounded, x, dual, push
            if not enough < error < 1e8:
                break
            stiff = np.bincount(bounded, push / slack, size) + _FREE
            weights = moving * _inverses(curvature * moving + diagonal * stiff[self._left], blocks)
            if (solve := banded.factor(weights)) is None:
                break
            aim = np.zeros(len(slack))
            for corrected in (False, True):
                wish = np.bincount(bounded, sign * aim / slack, size) - pull
                turn = solve(
                    short - matrix @ np.bincount(self._left, weights * wish[self._right], size)
                )
                move = np.bincount(
                    self._left, weights * (wish + transposed @ turn)[self._right], size
                )
                widen = sign * move[bounded]
                press = (aim - push * widen) / slack - push
                primal, other = (
                    1 / max(1.0, -(own / now).min(initial=0.0) / _TO_BOUNDARY)
                    for own, now in ((widen, slack), (press, push))
                )
                if not corrected:
                    hoped = (slack + primal * widen) @ (push + other * press) / max(len(slack), 1)
                    aim = (hoped / gap) ** 3 * gap - widen * press
            x, slack = x + primal * move, slack + primal * widen
            dual, push = dual + other * turn, push + other * press
        if best[1] is None:
            self._midway = None
        return best[1]


def _blocks(hessian: sp.csc_array) -> list[Ints]:
    """The sets of variables that the cost ties together: one array of them for each size."""
    _, block = connected_components(hessian != 0, directed=False)
    sizes = np.bincount(block)[block]
    order = np.lexsort((block, sizes))
    return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]


def _inverses(entries: Floats, blocks: list[Ints]) -> Floats:
    parts = np.split(entries, np.cumsum([own.size * own.shape[1] for own in blocks])[:-1])
    each = zip(parts, (own.shape[1] for own in blocks))
    return np.concatenate(
        [
            1 / part if size == 1 else np.linalg.inv(part.reshape(-1, size, size)).ravel()
            for part, size in each
        ]
    )

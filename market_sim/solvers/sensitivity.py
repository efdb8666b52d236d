"""How a linear measure of a program's solution changes as each right-hand side grows.

While the same bounds bind, one factorisation of the optimality conditions serves every row. At a
kink, the bounds that bind just beyond it are found by solving for a small step in that direction.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from market_sim._types import Bools, Floats, Ints
from market_sim.solvers.elimination import Elimination
from market_sim.solvers.program import Infeasible, Program, Solution, sparse
from market_sim.solvers.scaling import Scaling
from market_sim.solvers.solver import Solver

_AT_BOUND, _TIED = 1e-7, 1e-8  # in a variable's own size, and its worth
_STEP = 1e-3  # of a variable's size; a gain that curvature uses up sooner counts as none
_RIDGE = 1e-8  # picks the least move among equally good ones
_FLAT = 100 * _RIDGE  # no more curvature than the ridge itself gives
_SLIP = 1e-4  # of a unit move


class RightSlopes(NamedTuple):
    """By row. A value is NaN where more is `infeasible`, or where ties leave it `open`."""

    values: Floats
    infeasible: Bools
    open: Bools


def right_slopes(
    program: Program,
    solution: Solution,
    measure: Floats,
    rows: Ints,
    group: Ints,
    network: tuple[Ints, Ints],
    accuracy: float = 0.0,
) -> RightSlopes:
    """For more of each of `rows`. Rows of different `group` seldom affect each other, and
    `network` names the rows and variables that can be eliminated.

    A variable is on its bound if it is within `accuracy` of it, in units of its typical size.
    """
    cone = _Cone(program, solution, measure, rows, network, accuracy)
    slopes = RightSlopes(
        np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    )
    pending = cone.settle(cone.free, np.arange(len(rows)), slopes)
    width = len(rows)
    while len(pending):
        tried = pending[np.unique(group[pending], return_index=True)[1]][:width]
        try:
            left = cone.settle(
                cone.moving_toward(tried),
                pending,
                slopes,
                trusted=tried if len(tried) == 1 else None,
            )
        except Infeasible:
            slopes.infeasible[tried] = len(tried) == 1
            left = np.setdiff1d(pending, tried) if len(tried) == 1 else pending
        # Steps that disturb each other are taken apart.
        width = max(len(tried) // 2, 1) if len(left) == len(pending) else 2 * width
        width, pending = min(width, len(rows)), left
    return slopes


class _Cone:
    """The program for a small move from the solution: only the bounds that it is on are left."""

    def __init__(
        self,
        program: Program,
        solution: Solution,
        measure: Floats,
        rows: Ints,
        network: tuple[Ints, Ints],
        accuracy: float,
    ) -> None:
        x, near = solution.x, _AT_BOUND * np.maximum(program.scale, 1e-3 * np.abs(solution.x))
        span = program.upper - program.lower
        near = np.maximum(near, np.minimum(accuracy * program.scale, _STEP * span))
        lower = np.where(x - program.lower <= near, 0.0, -np.inf)
        upper = np.where(program.upper - x <= near, 0.0, np.inf)
        cost = program.gradient(x) - program.matrix.T @ solution.dual
        own, matrix, dual_scale = np.arange(program.size), program.matrix, program.dual_scale
        pushes = sparse((len(program.rhs), len(rows)), (rows, np.arange(len(rows)), 1.0))
        with suppress(np.linalg.LinAlgError):
            if len(network[1]):
                part = Elimination(program, *network)
                part.watch(
                    limits := np.flatnonzero((lower == 0)[part.gone] | (upper == 0)[part.gone])
                )
                own, count = np.r_[part.kept, part.gone[limits]], np.arange(len(limits))
                copies = sparse(
                    (part.matrix.shape[0], len(limits)), (len(part.others) + count, count, 1.0)
                )
                matrix = sp.hstack([part.matrix.tocsc(), copies], format="csc")
                pushes = sp.csc_array(
                    sp.vstack([pushes[part.others], sparse((len(limits), len(rows)))])
                    - part.shift @ pushes[part.rows]
                )
                dual_scale = np.r_[
                    dual_scale[part.others], np.full(len(limits), np.median(dual_scale[rows]))
                ]
        movable = (lower < upper)[own]
        own, matrix = own[movable], sp.csc_array(matrix[:, movable])
        cone = Program(
            program.hessian[own][:, own],
            cost[own],
            matrix,
            np.zeros(matrix.shape[0]),
            lower[own],
            upper[own],
            program.scale[own],
            dual_scale,
        )
        units = Scaling(cone)
        cone, self._worth = units.program(cone), units.worth
        self._side = np.isfinite(cone.lower) * 1.0 - np.isfinite(cone.upper)  # the way it may move
        cost = np.where(self._side * cone.cost > _TIED * units.worth, cone.cost / _STEP, 0.0)
        self._cone = replace(
            cone,
            cost=cost,
            hessian=sp.csc_array(cone.hessian + sp.diags_array(_RIDGE * units.worth)),
        )
        pushes = sp.csc_array(sp.diags_array(1 / units.row) @ pushes)
        self._size = np.maximum(abs(pushes).max(axis=0).toarray().ravel(), 1e-300)
        self._pushes = sp.csc_array(pushes @ sp.diags_array(1 / self._size))
        self._measure, self.free = measure[own] * units.column, self._side == 0
        self._solver: Solver | None = None

    def moving_toward(self, rows: Ints) -> tuple[Bools, Floats]:
        """The variables that move in a step of these rows, and what holds the others."""
        cone, push = self._cone, self._pushes[:, rows].sum(axis=1)
        if not cone.size:
            raise Infeasible("nothing can move")
        self._solver = self._solver or Solver(
            cone, Solution(np.zeros(cone.size), np.zeros(len(push)))
        )
        self._solver.update(rhs=push)
        x, dual = self._solver.solve()
        moving = self.free | (self._side * x > _SLIP * 1e-3)
        return moving, self._side * (cone.gradient(x) - cone.matrix.T @ dual) - np.abs(
            cone.gradient(x) - cone.cost
        )

    def settle(
        self,
        basis: Bools | tuple[Bools, Floats],
        rows: Ints,
        slopes: RightSlopes,
        trusted: Ints | None = None,
    ) -> Ints:
        """Fill in the rows that this set of moving variables serves, and return the others."""
        cone, pushes = self._cone, self._pushes[:, rows]
        moving, hold = basis if isinstance(basis, tuple) else (basis, np.abs(cone.cost))
        matrix, count = cone.matrix[:, moving], int(moving.sum())
        loose = sp.diags_array(1e-4 * _RIDGE / cone.dual_scale)
        factors = splu(
            sp.block_array(
                [[cone.hessian[moving][:, moving], -matrix.T], [matrix, loose]], format="csc"
            )
        )
        touched = np.unique(pushes.indices)
        sides = pushes[touched] if len(touched) < len(rows) else None
        right = np.zeros((factors.shape[0], len(rows) if sides is None else len(touched)))
        if sides is None:
            right[count:] = pushes.toarray()
        else:
            right[count + touched, np.arange(len(touched))] = 1.0
        found = factors.solve(right)

        def of(values: Floats) -> Floats:
            return values if sides is None else values @ sides

        move, turn = found[:count], found[count:]
        # Those at a bound must move off it, and those held by no cost must have no wish to move.
        weak = ~moving & (hold <= _SLIP * self._worth)
        wish = cone.hessian[weak][:, moving] @ move - cone.matrix[:, weak].T @ turn
        broken = [
            np.abs(of(matrix @ move - right[count:])),
            -of((self._side[moving, None] * move)[~self.free[moving]]),
            -of((self._side / self._worth)[weak, None] * wish) * _SLIP / (10 * _RIDGE),
        ]
        served = np.max([own.max(axis=0, initial=0.0) for own in broken], axis=0) <= _SLIP
        served |= np.isin(rows, [] if trusted is None else trusted)
        # The part of the measure that changes along moves which cost nothing.
        measure, matters = self._measure[moving], 1e-2 * np.abs(self._measure).max(initial=1e-300)
        effect = factors.solve(np.r_[measure, np.zeros(len(turn))], "T")
        adrift = np.abs(_RIDGE * self._worth[moving] * effect[:count]) > matters
        tied = np.abs(of(move[adrift])).sum(axis=0) > 10 * _SLIP
        # So does a variable at its bound that could take over from the moving ones at no cost.
        entering = sp.vstack([cone.hessian[moving][:, weak], cone.matrix[:, weak]], format="csc")
        rivals = np.flatnonzero(np.abs(self._measure[weak] - effect @ entering) > matters)
        if len(rivals):
            columns, own = entering[:, rivals].toarray(), np.flatnonzero(weak)[rivals]
            answer = factors.solve(columns) * np.r_[-np.ones(count), np.ones(len(turn))][:, None]
            curvature = cone.hessian.diagonal()[own] + (columns * answer).sum(axis=0)
            costless = curvature < _FLAT * self._worth[own]
            felt = np.abs(of(wish[rivals[costless]] / self._worth[own[costless], None]))
            tied |= felt.max(axis=0, initial=0.0) > 10 * _SLIP * _RIDGE
        slopes.open[rows[served & tied]] = True
        slopes.values[rows[served & ~tied]] = (of(measure @ move) * self._size[rows])[
            served & ~tied
        ]
        return rows[~served]

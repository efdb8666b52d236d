"""Solves with the part of a matrix that a mask picks, as the mask changes entry by entry."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgesv, dgetrf, dgetrs
from scipy.sparse.linalg import splu

from market_sim._reductions import largest
from market_sim._types import Bools, Floats, Ints

_DENSE = 150  # below this order, a dense factorisation is the quicker
_FULL = 0.1  # and so it is for a matrix with this share of its entries
_WORTH_UPDATING = 80  # the order from which an update beats a new factorisation
_NEW_AT_ONCE, _MOST_CHANGES = 6, 50
_STABLE = 1e-12
_LONG_ROWS = 6  # entries a row, on average: the mark of limits written with shift factors
_SYMMETRIC_ORDER: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}


class Factors:
    """Entries that joined or left since the last factorisation go into a Schur complement."""

    def __init__(self, matrix: sp.csc_array) -> None:
        self._matrix = matrix
        self._base = np.zeros(0, dtype=bool)
        self._solve_base: Callable[[Floats], Floats] | None = None
        self._borders: dict[int, tuple[Floats, Floats]] = {}

    def solve(self, mask: Bools, side: Floats) -> Floats | None:
        """x with `matrix @ x = side` inside the mask and x = 0 outside; None if singular."""
        if self._solve_base is not None:
            changed = np.flatnonzero(mask != self._base)
            if not len(changed):
                return self._from_base(side)
            if self._can_update(changed) and (x := self._updated(mask, changed, side)) is not None:
                return x
        self._base, self._borders, self._solve_base = mask.copy(), {}, self._factor(mask)
        return self._solve_base and self._from_base(side)

    def _from_base(self, side: Floats) -> Floats:
        assert self._solve_base is not None
        x = np.zeros(len(side))
        x[self._base] = self._solve_base(side[self._base])
        return x

    def _can_update(self, changed: Ints) -> bool:
        return bool(
            len(changed) <= _MOST_CHANGES
            and np.count_nonzero(self._base) >= _WORTH_UPDATING
            and sum(entry not in self._borders for entry in changed.tolist()) <= _NEW_AT_ONCE
        )

    def _updated(self, mask: Bools, changed: Ints, side: Floats) -> Floats | None:
        matrix, joined = self._matrix, mask[changed]
        borders = [self._borders.get(entry) or self._border(entry) for entry in changed.tolist()]
        x = self._from_base(side)
        # An entry that joined must meet its own equation, and one that left must be zero.
        wanted = np.where(joined, (side - matrix @ x)[changed], -x[changed])
        schur = np.array([effect[changed] for _, effect in borders]).T
        *_, weights, singular = dgesv(schur, wanted)
        if singular:
            return None
        x = (x + weights @ np.array([move for move, _ in borders])) * mask
        left = largest((matrix @ x - side) * mask)
        return x if left <= _STABLE * max(largest(x), largest(side * mask)) else None

    def _border(self, entry: int) -> tuple[Floats, Floats]:
        """The move that one changed entry allows, and its effect on every entry's condition."""
        matrix, column = self._matrix, np.zeros(len(self._base))
        if self._base[entry]:
            column[entry] = 1.0
        else:
            own = slice(matrix.indptr[entry], matrix.indptr[entry + 1])
            column[matrix.indices[own]] = matrix.data[own]
        move = -self._from_base(column)
        move[entry] += not self._base[entry]
        self._borders[entry] = move, np.where(self._base, move, matrix @ move)
        return self._borders[entry]

    def _factor(self, mask: Bools) -> Callable[[Floats], Floats] | None:
        matrix, order = self._matrix, np.count_nonzero(mask)
        if not order:
            return np.copy
        lengths = np.diff(matrix.indptr)
        kept = np.flatnonzero(np.repeat(mask, lengths))
        inside = mask[matrix.indices[kept]]
        columns = np.repeat(np.arange(order), lengths[mask])[inside]
        kept = kept[inside]
        rows, values = (np.cumsum(mask) - 1)[matrix.indices[kept]], matrix.data[kept]
        if order <= _DENSE or len(values) > _FULL * order**2:
            dense = np.zeros((order, order), order="F")
            dense[rows, columns] = values
            factors, pivots, singular = dgetrf(dense, overwrite_a=True)
            return None if singular else lambda side: dgetrs(factors, pivots, side)[0]
        first = np.searchsorted(columns, np.arange(order + 1))
        part = sp.csc_array((values, rows.astype(np.int32), first.astype(np.int32)), (order, order))
        # With long rows a symmetric order leaves a third of the fill; without, it leaves more.
        ordering = _SYMMETRIC_ORDER if len(values) > _LONG_ROWS * order else {}
        try:
            # Networks have no dense blocks, so supernodes cost more than they save.
            return splu(part, panel_size=1, relax=1, **ordering).solve
        except RuntimeError:
            return None

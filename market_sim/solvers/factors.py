"""Solves with the rows and columns of a matrix that a mask picks, as the mask changes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgesv, dgetrf, dgetrs
from scipy.sparse.linalg import splu

from market_sim._reductions import largest
from market_sim._types import Bools, Floats, Ints
from market_sim.solvers.choice import factors_densely, orders_symmetrically, updates_factors

_UPDATE_ERROR = 1e-12  # an update that leaves a larger relative residual is not trusted
# Networks have no dense blocks, so SuperLU's supernodes cost more than they save.
_NO_SUPERNODES: dict[str, Any] = {"panel_size": 1, "relax": 1}
_SYMMETRIC_ORDER: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}


class _Change(NamedTuple):
    """The move that one changed entry allows, and what that does to each entry's condition."""

    move: Floats
    effect: Floats


class SubmatrixSolver:
    """Factorises for one mask, the base, and serves nearby masks through a Schur complement."""

    def __init__(self, matrix: sp.csc_array) -> None:
        self._matrix = matrix
        self._base = np.zeros(0, dtype=bool)
        self._solve_base: Callable[[Floats], Floats] | None = None
        self._changes: dict[int, _Change] = {}

    def solve(self, mask: Bools, right_side: Floats) -> Floats | None:
        """x with `matrix @ x = right_side` inside the mask and x = 0 outside; None if singular."""
        if self._solve_base is not None:
            changed = np.flatnonzero(mask != self._base)
            if not len(changed):
                return self._solve_for_base(right_side)
            x = self._solve_by_update(mask, changed, right_side)
            if x is not None:
                return x
        self._base = mask.copy()
        self._changes = {}
        self._solve_base = _factorised(self._matrix, mask)
        return None if self._solve_base is None else self._solve_for_base(right_side)

    def _solve_for_base(self, right_side: Floats) -> Floats:
        assert self._solve_base is not None
        x = np.zeros(len(right_side))
        x[self._base] = self._solve_base(right_side[self._base])
        return x

    def _solve_by_update(self, mask: Bools, changed: Ints, right_side: Floats) -> Floats | None:
        """None if a new factorisation would be quicker, or is needed for accuracy."""
        entries = changed.tolist()
        new = [entry for entry in entries if entry not in self._changes]
        if not updates_factors(int(np.count_nonzero(self._base)), len(entries), len(new)):
            return None
        self._changes.update({entry: self._change_of(entry) for entry in new})
        changes = [self._changes[entry] for entry in entries]
        x = self._solve_for_base(right_side)
        # An entry that has joined must meet its own equation, and one that has left must be zero.
        joined = mask[changed]
        wanted = np.where(joined, (right_side - self._matrix @ x)[changed], -x[changed])
        schur_complement = np.array([change.effect[changed] for change in changes]).T
        *_, weights, singular = dgesv(schur_complement, wanted)
        if singular:
            return None
        x = (x + weights @ np.array([change.move for change in changes])) * mask
        residual = largest((self._matrix @ x - right_side) * mask)
        size = max(largest(x), largest(right_side * mask))
        return x if residual <= _UPDATE_ERROR * size else None

    def _change_of(self, entry: int) -> _Change:
        matrix = self._matrix
        column = np.zeros(len(self._base))
        if self._base[entry]:  # it leaves, so its equation may be broken
            column[entry] = 1.0
            move = -self._solve_for_base(column)
        else:  # it joins, and the base makes room for it
            stored = slice(matrix.indptr[entry], matrix.indptr[entry + 1])
            column[matrix.indices[stored]] = matrix.data[stored]
            move = -self._solve_for_base(column)
            move[entry] = 1.0
        return _Change(move, np.where(self._base, move, matrix @ move))


def _factorised(matrix: sp.csc_array, mask: Bools) -> Callable[[Floats], Floats] | None:
    """A function that solves with the masked matrix; None if that is singular."""
    order = int(np.count_nonzero(mask))
    if not order:
        return np.copy
    # SciPy's own indexing would take longer than factorising a small matrix does.
    lengths = np.diff(matrix.indptr)
    in_columns = np.flatnonzero(np.repeat(mask, lengths))
    in_rows = mask[matrix.indices[in_columns]]
    stored = in_columns[in_rows]
    columns = np.repeat(np.arange(order), lengths[mask])[in_rows]
    rows = (np.cumsum(mask) - 1)[matrix.indices[stored]]
    values = matrix.data[stored]

    if factors_densely(order, len(values)):
        dense = np.zeros((order, order), order="F")
        dense[rows, columns] = values
        factors, pivots, singular = dgetrf(dense, overwrite_a=True)
        if singular:
            return None
        return lambda right_side: dgetrs(factors, pivots, right_side)[0]
    starts = np.searchsorted(columns, np.arange(order + 1))
    masked = sp.csc_array((values, rows.astype(np.int32), starts.astype(np.int32)), (order, order))
    ordering = _SYMMETRIC_ORDER if orders_symmetrically(order, len(values)) else {}
    try:
        return splu(masked, **_NO_SUPERNODES, **ordering).solve
    except RuntimeError:
        return None

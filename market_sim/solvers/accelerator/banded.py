"""The normal equations A W A' of a program over many periods, as a band with a border.

Only storage and ramps tie a period to the next, so in the right order the matrix is a narrow
band. The few rows that span all periods, such as a fleet's energy, are its border.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpbtrf, dpotrf, dpotrs, dtbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from market_sim._types import Floats, Ints

_MOST_PAIRS, _MOST_WORK = 3e7, 5e9
_BAND_SHARES = (0.9, 0.95, 0.98, 0.995, 1)  # of the rows, those with the fewest neighbours
_RIDGE = 1e-13


class Banded:
    """W has entries at (`left`, `right`). Raises LinAlgError if the band would be too wide."""

    def __init__(self, matrix: sp.csc_array, left: Ints, right: Ints) -> None:
        rows, lengths = matrix.shape[0], np.diff(matrix.indptr).astype(np.int64)
        if (counts := lengths[left] * lengths[right]).sum() > _MOST_PAIRS or not rows:
            raise np.linalg.LinAlgError
        sizes = abs(matrix)
        joined = sp.csr_array(sizes[:, left] @ sizes[:, right].T)
        inner = _band_rows(joined)
        self._order, self._inner = np.r_[inner, np.setdiff1d(np.arange(rows), inner)], len(inner)
        place = np.argsort(self._order).astype(np.int32)[matrix.indices]

        # Each entry of W meets every pair of the entries of its two columns.
        entry = np.repeat(np.arange(len(left)), lengths[left])
        first = _ranges(matrix.indptr[left], lengths[left])
        second = _ranges(matrix.indptr[right][entry], each := lengths[right][entry])
        row, column = np.repeat(place[first], each), place[second]
        lower = np.flatnonzero(row >= column)
        row, column = row[lower].astype(np.int64), column[lower].astype(np.int64)
        self._width = int((row - column)[row < self._inner].max(initial=0)) + 1
        if self._inner * (self._width + rows - self._inner) ** 2 > _MOST_WORK:
            raise np.linalg.LinAlgError
        self._band = self._width * self._inner
        target = np.where(
            row < self._inner,
            column * self._width + row - column,
            self._band + (row - self._inner) * rows + column,
        )
        values = np.repeat(matrix.data[first], each)[lower] * matrix.data[second[lower]]
        starts = np.searchsorted(lower, np.r_[0, counts.cumsum()])
        self._spread = sp.csc_array(
            (values, target, starts), (self._band + (rows - self._inner) * rows, len(left))
        )

    def factor(self, weights: Floats) -> Callable[[Floats], Floats] | None:
        inner, order, cells = self._inner, self._order, self._spread @ weights
        band, border = (
            cells[: self._band].reshape(inner, -1).T,
            cells[self._band :].reshape(-1, len(order)),
        )
        band[0] += _RIDGE * (band[0] + 1)
        band, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            return None
        through, corner = border[:, :inner].T, border[:, inner:]
        if len(border):
            through = dtbtrs(band, through, uplo="L")[0]
            corner, failed = dpotrf(
                corner + np.diag(_RIDGE * (corner.diagonal() + 1)) - through.T @ through, lower=1
            )

        def solve(side: Floats) -> Floats:
            forward, last = dtbtrs(band, side[order[:inner]], uplo="L")[0], side[order[inner:]]
            if len(last):
                last = dpotrs(corner, last - forward @ through, lower=1)[0]
            found = np.empty(len(order))
            found[order] = np.r_[
                dtbtrs(band, forward - through @ last, uplo="L", trans="T")[0], last
            ]
            return found

        return None if failed else solve


def _band_rows(joined: sp.csr_array) -> Ints:
    """The rows of the band in their order, for the border that leaves the least work."""
    degree = np.diff(joined.indptr)
    best, least_work = np.empty(0, dtype=np.intp), np.inf
    for most in np.unique(np.quantile(degree, _BAND_SHARES, method="lower")):
        inner = np.flatnonzero(degree <= most)
        among = joined[inner][:, inner]
        order = reverse_cuthill_mckee(among, symmetric_mode=True)
        place, (row, column) = np.argsort(order), among.nonzero()
        width = np.abs(place[row] - place[column]).max(initial=0)
        if (work := len(inner) * float(width + len(degree) - len(inner)) ** 2) < least_work:
            best, least_work = inner[order], work
    return best


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """All the ranges, one after another."""
    return np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())

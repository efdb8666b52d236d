"""Factorises the normal equations A W A' of a program over many periods, as a band with a border.

Only storage and ramps tie a period to the next, so in the right order the matrix is a narrow
band. The few rows that span all periods, such as a fleet's energy, are put last, as its border.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpbtrf, dpotrf, dpotrs, dtbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from market_sim._types import Floats, Ints
from market_sim.solvers.choice import band_can_be_assembled, band_is_narrow

# The band is tried with these shares of the rows, taking those with the fewest neighbours.
_BAND_SHARES = (0.9, 0.95, 0.98, 0.995, 1)
_RIDGE = 1e-13  # added to the diagonal, since dependent rows make the matrix singular


class NormalEquations:
    """A W A' for one A, the `matrix`, and for any W that has its entries at (`left`, `right`).

    Raises LinAlgError if the band would be too wide to pay.
    """

    def __init__(self, matrix: sp.csc_array, left: Ints, right: Ints) -> None:
        size = matrix.shape[0]
        lengths = np.diff(matrix.indptr).astype(np.int64)
        # An entry of W adds a product to the result for each pair of entries in its two columns.
        products = lengths[left] * lengths[right]
        if size == 0 or not band_can_be_assembled(int(products.sum())):
            raise np.linalg.LinAlgError
        magnitudes = abs(matrix)
        band_rows = _band_rows(sp.csr_array(magnitudes[:, left] @ magnitudes[:, right].T))
        self._order = np.concatenate([band_rows, np.setdiff1d(np.arange(size), band_rows)])
        self._band_size = len(band_rows)
        border_size = size - self._band_size

        # `first` and `second` are the two entries of A in each product.
        weight_of_first = np.repeat(np.arange(len(left)), lengths[left])
        partners = lengths[right][weight_of_first]
        first = _ranges(matrix.indptr[left], lengths[left])
        second = _ranges(matrix.indptr[right][weight_of_first], partners)
        position = np.argsort(self._order).astype(np.int32)[matrix.indices]
        row = np.repeat(position[first], partners)
        column = position[second]
        lower_half = np.flatnonzero(row >= column)
        row = row[lower_half].astype(np.int64)
        column = column[lower_half].astype(np.int64)

        in_band = row < self._band_size
        width = int((row - column)[in_band].max(initial=0)) + 1
        if not band_is_narrow(_operations(self._band_size, width, border_size)):
            raise np.linalg.LinAlgError

        # One sparse product takes W to the band in LAPACK's storage, followed by the border's rows.
        self._band_cells = width * self._band_size
        cell = np.where(
            in_band,
            column * width + row - column,
            self._band_cells + (row - self._band_size) * size + column,
        )
        values = np.repeat(matrix.data[first], partners)[lower_half]
        values *= matrix.data[second[lower_half]]
        starts = np.searchsorted(lower_half, np.concatenate([[0], products.cumsum()]))
        shape = (self._band_cells + border_size * size, len(left))
        self._assembly = sp.csc_array((values, cell, starts), shape)

    def factor(self, weights: Floats) -> Callable[[Floats], Floats] | None:
        """A function that solves the equations for this W; None if Cholesky's method fails."""
        band_size, order = self._band_size, self._order
        cells = self._assembly @ weights
        band = cells[: self._band_cells].reshape(band_size, -1).T
        border = cells[self._band_cells :].reshape(-1, len(order))
        band[0] += _RIDGE * (band[0] + 1)
        band, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            return None
        coupling = border[:, :band_size].T
        corner = border[:, band_size:]
        if len(border):
            coupling = dtbtrs(band, coupling, uplo="L")[0]
            ridge = np.diag(_RIDGE * (corner.diagonal() + 1))
            corner, failed = dpotrf(corner + ridge - coupling.T @ coupling, lower=1)
            if failed:
                return None

        def solve(right_side: Floats) -> Floats:
            forward = dtbtrs(band, right_side[order[:band_size]], uplo="L")[0]
            on_border = right_side[order[band_size:]]
            if len(on_border):
                on_border = dpotrs(corner, on_border - forward @ coupling, lower=1)[0]
            on_band = dtbtrs(band, forward - coupling @ on_border, uplo="L", trans="T")[0]
            solution = np.empty(len(order))
            solution[order] = np.concatenate([on_band, on_border])
            return solution

        return solve


def _operations(band_size: int, width: int, border_size: int) -> float:
    """About how many multiplications a factorisation takes."""
    return band_size * float(width + border_size) ** 2


def _band_rows(pattern: sp.csr_array) -> Ints:
    """The rows of the band, in their order, for the border that leaves the least work."""
    neighbours = np.diff(pattern.indptr)
    best, least_work = np.empty(0, dtype=np.intp), np.inf
    for most_neighbours in np.unique(np.quantile(neighbours, _BAND_SHARES, method="lower")):
        rows = np.flatnonzero(neighbours <= most_neighbours)
        among_them = pattern[rows][:, rows]
        order = reverse_cuthill_mckee(among_them, symmetric_mode=True)
        position = np.argsort(order)
        row, column = among_them.nonzero()
        width = np.abs(position[row] - position[column]).max(initial=0)
        work = _operations(len(rows), width, len(neighbours) - len(rows))
        if work < least_work:
            best, least_work = rows[order], work
    return best


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges of these starts and lengths, one after another."""
    return np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())

"""The variables that the others determine, such as a grid's flows and angles."""

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from market_sim._reductions import largest
from market_sim._types import Floats, Ints
from market_sim.solvers.active_set import EXACT
from market_sim.solvers.program import Program, sparse

_NO_EFFECT = 1e-13  # a shift factor below this is rounding


class Elimination:
    """`rows` determine the variables `gone` from those `kept`. Raises LinAlgError if they do not.

    `shift` writes the `others` of the rows, and then the limits that are `watched`, in terms of
    the determining rows; `matrix` is what they become.
    """

    def __init__(self, program: Program, rows: Ints, gone: Ints) -> None:
        self.rows, self.gone = rows, gone
        self.kept = np.setdiff1d(np.arange(program.size), gone)
        self.others = np.setdiff1d(np.arange(len(program.rhs)), rows)
        by_row = sp.csr_array(program.matrix)
        determining, others = by_row[rows], by_row[self.others]
        network = sp.csc_array(determining[:, gone])
        try:
            self._factors = splu(network, panel_size=1, relax=1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        probe = program.scale[gone]
        if not largest(self._factors.solve(network @ probe) / probe - 1) < 1e-8:
            raise np.linalg.LinAlgError
        self._parts, part = connected_components(
            sp.block_array([[None, network], [network.T, None]]), directed=False
        )
        self._row_part, self._column_part = np.split(part, [len(rows)])
        self._injection = determining[:, self.kept]
        self.watched = np.empty(0, dtype=np.intp)
        self.shift = self._through_network(others[:, gone])
        self.matrix = sp.csr_array(others[:, self.kept] - self.shift @ self._injection)

    def implied(self, rhs: Floats, kept: Floats) -> Floats:
        return self._factors.solve(rhs[self.rows] - self._injection @ kept)

    def rhs(self, rhs: Floats) -> Floats:
        return np.r_[rhs[self.others], np.zeros(len(self.watched))] - self.shift @ rhs[self.rows]

    def whole_dual(self, dual: Floats) -> Floats:
        whole = np.empty(len(self.others) + len(self.rows))
        whole[self.others], whole[self.rows] = dual[: len(self.others)], -(dual @ self.shift)
        return whole

    def watch(self, new: Ints) -> sp.csr_array:
        """Add the row `copy - variable = 0` for each, less the copy; return those rows."""
        picks = sparse((len(new), len(self.gone)), (np.arange(len(new)), new, -1.0))
        shift = self._through_network(sp.csr_array(picks))
        rows = sp.csr_array(-shift @ self._injection)
        self.watched = np.concatenate([self.watched, new])
        self.shift = sp.vstack([self.shift, shift], format="csr")
        self.matrix = sp.vstack([self.matrix, rows], format="csr")
        return rows

    def broken(self, program: Program, x: Floats, most: int) -> Ints:
        """The worst of the limits that are not yet watched: `most`, or half of those that are."""
        gone = self.gone
        beyond = np.abs(x - np.clip(x, program.lower, program.upper))[gone]
        beyond[self.watched] = 0.0
        broken = np.flatnonzero(beyond > EXACT * program.scale[gone])
        worst = np.argsort(-beyond[broken] / (np.abs(x[gone[broken]]) + beyond[broken]))
        return broken[worst[: max(most, len(self.watched) // 2)]]

    def unwatched(self) -> "Elimination":
        own, rows = copy(self), len(self.others)
        own.watched, own.shift, own.matrix = self.watched[:0], self.shift[:rows], self.matrix[:rows]
        return own

    def _through_network(self, rows: sp.csr_array) -> sp.csr_array:
        """Rows over the eliminated variables, as combinations of the determining rows.

        Rows in separate parts of the network, such as its periods, share one solve.
        """
        turn, free = np.full(rows.shape[0], -1), np.zeros(self._parts, dtype=np.intp)
        for row in np.flatnonzero(np.diff(rows.indptr)).tolist():
            parts = self._column_part[rows.indices[rows.indptr[row] : rows.indptr[row + 1]]]
            turn[row] = free[parts].max()
            free[parts] = turn[row] + 1
        entries, given = [], rows.tocoo()
        (whose, column), values = given.coords, given.data
        for number in range(turn.max(initial=-1) + 1):
            own, side = turn[whose] == number, np.zeros(rows.shape[1])
            side[column[own]], free[self._column_part[column[own]]] = values[own], whose[own]
            factors = self._factors.solve(side, "T")
            felt = np.flatnonzero(np.abs(factors) > _NO_EFFECT)
            entries.append((free[self._row_part[felt]], felt, factors[felt]))
        return sp.csr_array(sparse((rows.shape[0], len(self.rows)), *entries))

"""A rough solution of a large program, by the dual simplex method from its last basis.

Each curved cost is drawn as straight pieces, finest around the last solution. It tells
which limits and variables matter, and whether the program is feasible at all.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats
from market_sim.solvers.elimination import Elimination
from market_sim.solvers.program import Program, Solution, sparse
from market_sim.solvers.simplex import Simplex

_EDGES = np.r_[0.0, 3.0 ** np.arange(5)]  # of the pieces on one side, in units of the first
_FAR = 1e4  # where the last piece ends, in units of the variable's size
_FIRST = 0.2
_NEW_LIMITS = 200


class Guide:
    def __init__(self, program: Program, network: Elimination, curvature: Floats) -> None:
        self._network, kept = network, network.kept
        lone = np.diff(program.matrix.indptr) == 1
        self._own = np.flatnonzero(
            ((program.lower < program.upper) | ~lone | (curvature > 0))[kept]
        )
        self._columns, self._curved = (
            kept[self._own],
            np.flatnonzero(curvature[kept[self._own]] > 0),
        )
        self._x = np.clip(0.0, program.lower, program.upper)
        self._held = np.delete(np.arange(len(kept)), self._own)

        # A curved variable is its last value, plus the pieces above that, less those below.
        count, own, rows = len(self._curved), len(self._own), len(network.others)
        self._pieces = own + np.arange(2 * count * len(_EDGES))
        row = np.tile(np.repeat(np.arange(count), len(_EDGES)), 2)
        size = own + len(row)
        ties = sparse(
            (count, size),
            (np.arange(count), self._curved, 1.0),
            (row, self._pieces, np.repeat([-1.0, 1.0], len(row) // 2)),
        )
        matrix = sp.vstack([self._padded(network.matrix), ties], format="csc")
        nothing = np.zeros(size)
        linear = replace(
            program,
            cost=nothing,
            matrix=matrix,
            rhs=np.zeros(rows + count),
            lower=nothing,
            upper=nothing,
        )
        self._simplex = Simplex(
            linear,
            presolve="off",
            primal_feasibility_tolerance=1e-8,
            dual_feasibility_tolerance=1e-8,
        )

    def solve(self, program: Program, curvature: Floats) -> Solution | None:
        """All variables, and the duals of the rows that are left. Raises Infeasible."""
        network, columns, simplex, x = self._network, self._columns, self._simplex, self._x
        curved, others = columns[self._curved], len(network.others)
        x[network.kept[self._held]] = program.lower[network.kept[self._held]]
        cost = program.cost[columns]
        cost[self._curved] = 0.0
        simplex.set_bounds(np.arange(len(columns)), program.lower[columns], program.upper[columns])
        simplex.set_costs(np.arange(len(columns)), cost)
        self._draw(program, curvature)
        self._set_rows(program)
        while found := simplex.solve():
            x[columns] = found.x[: len(columns)]
            x[network.gone] = network.implied(program.rhs, x[network.kept])
            if not len(new := network.broken(program, x, _NEW_LIMITS)):
                return Solution(x.copy(), np.delete(found.dual, others + np.arange(len(curved))))
            simplex.add_rows(self._padded(network.watch(new)))
            self._set_rows(program)
        return None

    def _draw(self, program: Program, curvature: Floats) -> None:
        curved = self._columns[self._curved]
        self._centre = centre = np.clip(
            self._x[curved], program.lower[curved], program.upper[curved]
        )
        first = _FIRST * program.scale[curved]
        edges = np.c_[np.outer(first, _EDGES), _FAR * program.scale[curved] + first * _EDGES[-1]]
        widths = np.diff(edges)
        rise = curvature[curved, None] * np.minimum(edges[:, :-1] + widths / 2, 2 * edges[:, -2:-1])
        gradient = (program.cost[curved] + curvature[curved] * centre)[:, None]
        self._simplex.set_bounds(
            self._pieces, np.zeros(len(self._pieces)), np.tile(widths.ravel(), 2)
        )
        self._simplex.set_costs(
            self._pieces, np.r_[(gradient + rise).ravel(), (rise - gradient).ravel()]
        )

    def _set_rows(self, program: Program) -> None:
        network, held = self._network, np.zeros(len(self._network.kept))
        held[self._held] = self._x[network.kept[self._held]]
        level, limited = (
            network.rhs(program.rhs) - network.matrix @ held,
            network.gone[network.watched],
        )
        equal, limits = np.split(level, [len(network.others)])
        self._simplex.set_rows(
            np.r_[equal, self._centre, limits - program.upper[limited]],
            np.r_[equal, self._centre, limits - program.lower[limited]],
        )

    def _padded(self, rows: sp.csr_array) -> sp.csr_array:
        own = rows[:, self._own]
        own.resize((rows.shape[0], len(self._own) + len(self._pieces)))
        return own

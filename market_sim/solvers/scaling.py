"""The units in which a program is solved, and the size that each of its conditions has."""

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.solvers.program import Program, Solution, sparse, triplets

_PASSES = 3


class Scaling:
    """Variables count in their typical sizes, rows in their largest terms, money in one unit.

    One unit of money cannot suit a power system and twenty cars. So every variable and row also
    has a `worth`, the money that rides on it, and its errors are judged against that.
    """

    def __init__(self, program: Program) -> None:
        self.column = program.scale
        rows, columns, values = triplets(program.matrix)
        terms = np.abs(values) * self.column[columns]
        largest_term = _largest_by(rows, terms, len(program.rhs))
        self.row = np.where(largest_term > 0, largest_term, 1.0)
        worth, row_worth = _worths(program, rows, columns, terms / self.row[rows], self.row)
        self.money = float(np.median(worth)) if len(worth) else 1.0
        self.worth, self.row_worth = worth / self.money, row_worth / self.money

    def program(self, program: Program) -> Program:
        """Its Hessian stores the whole diagonal, so that the diagonal can change in place."""
        rows, columns, values = triplets(program.matrix)
        left, right, curvature = triplets(program.hessian)
        curvature = curvature * self.column[left] * self.column[right] / self.money
        everything = np.arange(program.size)
        matrix = program.matrix.copy()
        matrix.data = values * self.column[columns] / self.row[rows]
        return Program(
            hessian=sparse(
                program.hessian.shape, (left, right, curvature), (everything, everything, 0.0)
            ),
            cost=program.cost * self.column / self.money,
            matrix=matrix,
            rhs=program.rhs / self.row,
            lower=program.lower / self.column,
            upper=program.upper / self.column,
            scale=np.ones(program.size),
            dual_scale=self.row_worth,
        )

    def into(self, solution: Solution) -> Solution:
        return Solution(solution.x / self.column, solution.dual * self.row / self.money)

    def out_of(self, solution: Solution) -> Solution:
        return Solution(solution.x * self.column, solution.dual * self.money / self.row)


def _worths(
    program: Program, rows: Ints, columns: Ints, shares: Floats, row_scale: Floats
) -> tuple[Floats, Floats]:
    """Spread the known sizes of duals, and curvature, to the variables and rows beside them.

    Costs serve only where nothing else does: a prohibitive one says nothing of what matters.
    """
    row_worth = program.dual_scale * row_scale
    worth = program.hessian.diagonal() * program.scale**2
    for _ in range(_PASSES):
        worth = np.maximum(worth, _largest_by(columns, shares * row_worth[rows], program.size))
        if worth.all() and row_worth.all():
            return worth, row_worth
        beside = _largest_by(rows, worth[columns], len(row_worth))
        row_worth = np.where(row_worth > 0, row_worth, beside)
    known = np.abs(program.cost * program.scale) if not worth.any() else worth
    usual = float(np.median(known[known > 0])) if known.any() else 1.0
    return np.where(worth > 0, worth, usual), np.where(row_worth > 0, row_worth, usual)


def _largest_by(group: Ints, values: Floats, size: int) -> Floats:
    found = np.zeros(size)
    np.maximum.at(found, group, values)
    return found

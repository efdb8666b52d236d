"""Whether a user's agent does what its own program says.

The program is read here as the user wrote it. None of the code that prepares it for the central
solution is used, so that solution is checked too.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.errors import SolverError
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.protocol import Response, Scales
from market_sim.loads.reported_costs import cost_residual
from market_sim.solvers import Program, solve

_NAME = "load follows its program"
_CANCELLING = 1e-6  # where large terms cancel, this share of them is allowed for their rounding


def residuals(
    equilibrium: ConvexProgram,
    welfare: ConvexProgram,
    hours: float,
    response: Response,
    price: Floats,
    scales: Scales,
) -> list[Residual]:
    """The programs state their money for periods of `hours`; the response states it for an hour."""
    selfish, social = _StatedProgram(equilibrium, hours), _StatedProgram(welfare, hours)
    try:
        best = selfish.best_decisions(response.load_mw, price, scales)
    except SolverError:
        return [Residual(_NAME, math.inf, "MW", math.inf)]
    move = selfish.load_mw(best) - response.load_mw
    potential = selfish.objective(best) + float(price @ move)  # carried back to the reported load

    # The disutility depends on which of several best decisions was taken.
    decisions = response.details.get("decision")
    if social.has_objective_of(selfish):
        disutility = potential + social.constant - selfish.constant
    elif decisions is not None and decisions.shape == social.cost.shape:
        disutility = social.objective(decisions)
    else:
        disutility = response.disutility
    # An agent need not report either sum.
    if math.isnan(response.disutility):
        disutility = math.nan
    if math.isnan(response.potential):
        potential = math.nan
    gross = np.abs(selfish.cost) @ np.abs(best) + np.nansum(np.abs([potential, disutility]))
    money_scale = float(scales.price @ scales.load + _CANCELLING * gross)
    return [
        Residual.of(_NAME, move, "MW", scales.load),
        cost_residual(response, disutility, [potential], money_scale),
    ]


class _StatedProgram:
    """A user's program with its defaults filled in, and its money for one hour."""

    def __init__(self, stated: ConvexProgram, hours: float) -> None:
        self.stated = stated
        self.load = sp.csc_array(stated.load, dtype=float)
        size = self.load.shape[1]
        self.hessian = _matrix(stated.hessian, (size, size)) / hours
        self.matrix = _matrix(stated.matrix, (0, size))
        self.cost = _vector(stated.cost, size) / hours
        self.constant = stated.constant / hours

    def load_mw(self, decisions: Floats) -> Floats:
        return self.load @ decisions + self.stated.load_offset

    def objective(self, decisions: Floats) -> float:
        curved = decisions @ (self.hessian @ decisions) / 2
        return float(curved + self.cost @ decisions + self.constant)

    def has_objective_of(self, other: "_StatedProgram") -> bool:
        """But for a constant."""
        return np.array_equal(self.cost, other.cost) and not (self.hessian != other.hessian).nnz

    def best_decisions(self, load_mw: Floats, price: Floats, scales: Scales) -> Floats:
        """Under a price curve through (`load_mw`, `price`), which leaves a best response in place.

        The variables are the decisions, and then the move of the load at each bus.
        """
        stated, (buses, size), rows = self.stated, self.load.shape, self.matrix.shape[0]
        unlimited = np.full(buses, np.inf)
        slope = sp.diags_array(scales.price / scales.load)
        constraints = [[self.matrix, None], [self.load, -sp.eye_array(buses)]]
        program = Program(
            hessian=sp.csc_array(sp.block_diag([self.hessian, slope])),
            cost=np.r_[self.cost, price],
            matrix=sp.block_array(constraints, format="csc"),
            rhs=np.r_[_vector(stated.rhs, rows), load_mw - stated.load_offset],
            lower=np.r_[_vector(stated.lower, size), -unlimited],
            upper=np.r_[_vector(stated.upper, size), unlimited],
            scale=np.r_[_vector(stated.scale, size), scales.load],
            dual_scale=np.r_[np.zeros(rows), scales.price],
        )
        return solve(program).x[:size]


def _matrix(given: Any, shape_if_none: tuple[int, int]) -> sp.csc_array:
    return sp.csc_array(shape_if_none if given is None else given, dtype=float)


def _vector(given: Any, length: int) -> Floats:
    return np.zeros(length) + given

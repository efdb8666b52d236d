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
    again: Response,
    price: Floats,
    scales: Scales,
) -> list[Residual]:
    """Compare the reported `response` with the agent's program, and with the agent's own answer
    `again` under a price curve through that response.

    The programs state their money for periods of `hours`, and the responses for one hour.
    """
    selfish, social = _StatedProgram(equilibrium, hours), _StatedProgram(welfare, hours)
    own_answer = Residual.of("best response", again.load_mw - response.load_mw, "MW", scales.load)
    try:
        best = selfish.best_decisions(response.load_mw, price, scales)
    except SolverError:
        return [own_answer, Residual(_NAME, math.inf, "MW", math.inf)]
    best_load, best_potential = selfish.load_mw(best), selfish.objective(best)
    gross = float(np.abs(selfish.cost) @ np.abs(best)) + abs(best_potential) + abs(social.constant)
    money_scale = float(scales.price @ scales.load) + _CANCELLING * gross

    def costs(answer: Response) -> Residual:
        # Near the best response, the potential falls by the price for each further MW.
        potential = best_potential - float(price @ (answer.load_mw - best_load))
        if social.has_objective_of(selfish):
            disutility = potential + social.constant - selfish.constant
        else:
            disutility = social.objective_of_reported_decisions(answer, scales)
        # An agent need not report either sum.
        if math.isnan(answer.disutility) or math.isnan(disutility):
            disutility = answer.disutility
        if math.isnan(answer.potential):
            potential = math.nan
        return cost_residual(answer, disutility, [potential], money_scale)

    return [
        own_answer,
        Residual.of(_NAME, best_load - response.load_mw, "MW", scales.load),
        max(costs(response), costs(again), key=lambda residual: residual.relative),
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

    def objective_of_reported_decisions(self, response: Response, scales: Scales) -> float:
        """NaN unless the response has a detail `decision`, which draws the response's load."""
        decisions = response.details.get("decision")
        if decisions is None or decisions.shape != self.cost.shape:
            return math.nan
        if (np.abs(self.load_mw(decisions) - response.load_mw) > 1e-6 * scales.load).any():
            return math.nan
        return self.objective(decisions)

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

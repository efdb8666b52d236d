"""A value function J learned from observed prices and loads."""

from dataclasses import dataclass

import numpy as np

from market_sim._reductions import largest
from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.learned.fit import FittedResponse
from market_sim.loads.learned.residuals import residuals
from market_sim.loads.programs import Quadratic
from market_sim.loads.protocol import Objective, Response, Scales


@dataclass(frozen=True, eq=False)
class LearnedSystem(FittedResponse, Quadratic):
    """A fitted response, stated as a program.

    With sensitivity = L L', its value function is J(mean_load + L u) = u'u/2 - mean_price'L u.
    Loads move only as they were seen to: a total that never changed stays fixed.
    """

    buses: tuple[str, ...]

    kind = "learned"

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        return residuals(self, response, price, scales)

    def remarks(self) -> list[str]:
        share = f"{self.held_out_share:.1%} of the loads' spread"
        return [f"is learned. Its held-out error is {self.held_out_error:.3g} MW, {share}."]

    def program(self, objective: Objective) -> ConvexProgram:
        """The variables are the loads, and then u.

        Prices reveal only the costs that agents bear, so J serves as the social disutility too.
        """
        eigenvalues, directions = np.linalg.eigh(self.sensitivity)
        observed_to_move = eigenvalues > 1e-9 * largest(eigenvalues)
        factor = directions[:, observed_to_move] * np.sqrt(eigenvalues[observed_to_move])
        buses, moves = factor.shape
        typical = largest(self.mean_load, 1e-3)
        return ConvexProgram(
            load=np.eye(buses, buses + moves),
            cost=np.r_[np.zeros(buses), -self.mean_price @ factor],
            hessian=np.diag(np.r_[np.zeros(buses), np.ones(moves)]),
            matrix=np.c_[np.eye(buses), -factor],
            rhs=self.mean_load,
            lower=np.r_[self.floor, np.full(moves, -np.inf)],
            scale=np.r_[np.full(buses, typical), np.full(moves, typical / largest(factor, 1e-9))],
        )

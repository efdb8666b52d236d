"""The ability to offer a convex program. A system without it is a black box."""

from dataclasses import replace

import numpy as np

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.loads import convex
from market_sim.loads.convex import CentralModel, ConvexProgram, ExactModel
from market_sim.loads.protocol import Objective, PriceSignal, Response, Scales
from market_sim.loads.system import LoadSystem
from market_sim.solvers import Solution


class Convex(LoadSystem):
    """It can take part in the central programs."""

    def central_model(self, objective: Objective) -> CentralModel:
        raise NotImplementedError

    def envelope(self) -> ConvexProgram:
        """A small program whose constraints give the set S of possible loads."""
        raise NotImplementedError

    def tangent(self, response: Response) -> CentralModel:
        """A model whose `potential` is the first-order change of Phi^SW from `response`."""
        raise NotImplementedError

    def own_costs(self, response: Response) -> float:
        """The size in $ of the part of the disutility that choices can change."""
        raise NotImplementedError

    def central_obstacle(self) -> str | None:
        """Why the central check is not run unasked, if there is a reason."""
        return None

    def differences(self, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
        """Differences in what is the same at every equilibrium."""
        return []

    def at_prices_of(self, response: Response, other: Response) -> Response:
        """`response` with whatever prices the system sets within itself taken from `other`."""
        return response


class Quadratic(Convex):
    """It is one quadratic program, from which all else follows."""

    def program(self, objective: Objective) -> ConvexProgram:
        """Phi or Phi^SW, both over the same decisions."""
        raise NotImplementedError

    def respond(self, signal: PriceSignal) -> Response:
        responder = signal.previous.state if signal.previous else None
        if responder is None or not responder.suits(signal):
            responder = convex.ProgramResponder(self.program("equilibrium"), signal)
        solution = responder(signal)
        if solution is None:
            return Response(np.full(len(signal.price), np.inf))
        return replace(self.describe(solution), iterations=1, state=responder)

    def describe(self, solution: Solution) -> Response:
        """The response that a solution of `program` stands for."""
        equilibrium, x = self.program("equilibrium"), solution.x
        return Response(
            convex.load_of(equilibrium, x),
            disutility=convex.value(self.program("welfare"), x),
            potential=convex.value(equilibrium, x),
            details={"decision": x},
        )

    def decision(self, response: Response) -> Floats:
        """The inverse of `describe`."""
        return response.details["decision"]

    def central_model(self, objective: Objective) -> CentralModel:
        return ExactModel(self.program(objective), self.describe)

    def envelope(self) -> ConvexProgram:
        return self.program("equilibrium")

    def tangent(self, response: Response) -> CentralModel:
        welfare, x = self.program("welfare"), self.decision(response)
        linear = convex.tangent_program(convex.standard_form(welfare)[0], x)
        program = replace(
            welfare, hessian=None, cost=linear.cost, lower=linear.lower, upper=linear.upper
        )

        def change(solution: Solution) -> Response:
            load = convex.load_of(program, solution.x)
            return Response(load, potential=float(linear.cost @ (solution.x - x)))

        return ExactModel(program, change)

    def own_costs(self, response: Response) -> float:
        return abs(response.disutility - self.program("welfare").constant)


def central_obstacle(system: LoadSystem) -> str | None:
    return system.central_obstacle() if isinstance(system, Convex) else "offers no convex program"

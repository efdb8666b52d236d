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
    """A system that can take part in the central programs, which solve the whole market at once."""

    def central_model(self, objective: Objective) -> CentralModel:
        raise NotImplementedError

    def envelope(self) -> ConvexProgram:
        """A small program whose constraints describe all the loads that the system can draw."""
        raise NotImplementedError

    def tangent(self, response: Response) -> CentralModel:
        """A linear model, whose `potential` is the change of the disutility from `response`."""
        raise NotImplementedError

    def own_costs(self, response: Response) -> float:
        """The size in $ of the part of the disutility that choices can change."""
        raise NotImplementedError

    def central_obstacle(self) -> str | None:
        """The reason, if any, to run the central check only when the user asks for it."""
        return None

    def differences(self, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
        """How two solutions differ in those decisions that are the same at every equilibrium."""
        return []

    def at_prices_of(self, response: Response, other: Response) -> Response:
        """`response` with the system's internal prices, such as scarcity prices, from `other`."""
        return response


class Quadratic(Convex):
    """A system that is one quadratic program. Its response and its central model follow from it."""

    def program(self, objective: Objective) -> ConvexProgram:
        """It minimises the potential for `equilibrium`, and the disutility for `welfare`.

        Both programs have the same variables and constraints.
        """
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
        """The program's variables in a response: the inverse of `describe`."""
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

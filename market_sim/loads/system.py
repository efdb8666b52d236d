"""A load system as the analyses see it: the protocol, and a default for every optional part."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from market_sim._types import Floats
from market_sim.errors import InputError
from market_sim.loads import convex
from market_sim.loads.convex import CentralModel, ConvexProgram, ExactModel
from market_sim.loads.protocol import Objective, PriceSignal, Residual, Response, Scales
from market_sim.solvers import Solution

if TYPE_CHECKING:
    from market_sim.clearing.agents import LoadAgent


class LoadSystem:
    """Subclasses give `buses`, and `respond` or `program`; they may sharpen the rest."""

    buses: tuple[str, ...]
    kind = "custom"
    is_black_box = False

    def respond(self, signal: PriceSignal) -> Response:
        responder = signal.previous.state if signal.previous else None
        if responder is None or not responder.suits(signal):
            responder = convex.ProgramResponder(self._required_program("equilibrium"), signal)
        solution = responder(signal)
        if solution is None:
            return Response(np.full(len(self.buses), np.inf))
        return replace(self.describe(solution), iterations=1, state=responder)

    def agent(self, model: Any) -> "LoadAgent":
        """The system's agent in a Mesa model."""
        from market_sim.clearing.agents import LoadAgent  # Mesa is slow to import

        return LoadAgent(model, self)

    def program(self, objective: Objective) -> ConvexProgram | None:
        """Phi or Phi^SW, both over the same decisions; None for a black box."""
        return None

    def describe(self, solution: Solution) -> Response:
        """The response that a solution of `program` stands for."""
        equilibrium, x = self._required_program("equilibrium"), solution.x
        return Response(
            convex.load_of(equilibrium, x),
            disutility=convex.value(self._required_program("welfare"), x),
            potential=convex.value(equilibrium, x),
            details={"decision": x},
        )

    def decision(self, response: Response) -> Floats:
        """The inverse of `describe`."""
        return response.details["decision"]

    def central_model(self, objective: Objective) -> CentralModel | None:
        program = self.program(objective)
        return None if program is None else ExactModel(program, self.describe)

    def central_obstacle(self) -> str | None:
        """Why the central check is not run unasked, if there is a reason."""
        return "offers no convex program" if self.envelope() is None else None

    def envelope(self) -> ConvexProgram | None:
        """A small program whose constraints give the set S of possible loads."""
        return self.program("equilibrium")

    def tangent(self, response: Response) -> CentralModel:
        """A model whose `potential` is the first-order change of Phi^SW from `response`."""
        welfare, x = self._required_program("welfare"), self.decision(response)
        linear = convex.tangent_program(convex.standard_form(welfare)[0], x)
        program = replace(
            welfare, hessian=None, cost=linear.cost, lower=linear.lower, upper=linear.upper
        )

        def change(solution: Solution) -> Response:
            load = convex.load_of(program, solution.x)
            return Response(load, potential=float(linear.cost @ (solution.x - x)))

        return ExactModel(program, change)

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        """Could anyone gain at flat prices? If not, a curve through the load leaves it in place."""
        load = response.load_mw
        again = self.respond(PriceSignal(price, scales.price / scales.load, load))
        return [Residual.of("best response", again.load_mw - load, "MW", scales.load)]

    def differences(self, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
        """Differences in what is the same at every equilibrium."""
        return []

    def at_prices_of(self, response: Response, other: Response) -> Response:
        """`response` with whatever prices the system sets within itself taken from `other`."""
        return response

    def own_costs(self, response: Response) -> float:
        """The size in $ of the part of the disutility that choices can change."""
        return abs(response.disutility - self._required_program("welfare").constant)

    def bills(self, response: Response, price: Floats) -> dict[str, float]:
        """The energy bill of each member that pays its own."""
        return {}

    def charges_paid(self, response: Response) -> float:
        """Tolls and fees in $: transfers, which are no part of the social cost."""
        return 0.0

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        """The charges under which selfish agents choose `optimum`."""
        return {}

    def with_charges(self, charges: Mapping[str, Floats]) -> "LoadSystem":
        """The system with `charges` in place of its own."""
        return self

    def _required_program(self, objective: Objective) -> ConvexProgram:
        program = self.program(objective)
        if program is None:
            raise InputError("this load system offers no convex program")
        return program

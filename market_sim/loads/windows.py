"""A system over a window, made of one independent system for each of the window's periods."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.grid.periods import Periods
from market_sim.loads.charges import Chargeable
from market_sim.loads.convex import CentralModel, ConvexProgram, side_by_side, standard_form
from market_sim.loads.programs import Convex, Quadratic
from market_sim.loads.protocol import Objective, PriceSignal, Response, Scales
from market_sim.loads.reported_costs import cost_residual
from market_sim.loads.system import Learner, LearningModel, LoadSystem
from market_sim.solvers import Solution

_CANCELLING = 1e-7  # where large terms cancel, this share of them is allowed for their rounding


def over_window(system: LoadSystem, periods: Periods, span: range) -> LoadSystem:
    if system.spans_periods or len(span) == 1:
        return system.over(periods, span)
    parts = [system.over(periods, range(period, period + 1)) for period in span]
    if isinstance(system, Quadratic):
        return _RepeatedQuadratic(parts)
    if isinstance(system, Convex):
        return _RepeatedConvex(parts)
    return Repeated(parts)


class Repeated(LoadSystem):
    """Its response keeps each period's details under the keys `PERIOD/NAME`, and each period's
    disutility and potential in the detail `costs`."""

    def __init__(self, parts: Sequence[LoadSystem]) -> None:
        self._parts = parts
        self.buses = parts[0].buses
        self.kind = parts[0].kind

    def respond(self, signal: PriceSignal) -> Response:
        earlier = (signal.previous and signal.previous.state) or [None] * len(self._parts)
        curves = zip(*map(self._split, (signal.price, signal.slope, signal.schedule)))
        answers = [
            part.respond(PriceSignal(price, slope, schedule, signal.tolerance, previous))
            for part, (price, slope, schedule), previous in zip(self._parts, curves, earlier)
        ]
        return replace(_joined(answers), state=answers)

    def learner(self, model: LearningModel) -> Learner:
        learners = [part.learner(model) for part in self._parts]

        def answer(price: Floats) -> Response:
            return _joined([learner(lmp) for learner, lmp in zip(learners, self._split(price))])

        return answer

    def in_period(self, response: Response, period: int) -> Response:
        prefix = f"{period}/"
        details = {
            key.removeprefix(prefix): array
            for key, array in response.details.items()
            if key.startswith(prefix)
        }
        disutility, potential = response.details["costs"][period].tolist()
        return Response(self._split(response.load_mw)[period], disutility, potential, details)

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        answers = self._by_period(response)
        periods = zip(self._parts, answers, self._split(price), self._scales(scales))
        by_period = [part.residuals(answer, lmp, scale) for part, answer, lmp, scale in periods]
        # Each period's costs were checked above. The window's must be their sums.
        disutility = sum(answer.disutility for answer in answers)
        potential = sum(answer.potential for answer in answers)
        gross = float(np.nansum(np.abs(response.details["costs"])))
        scale = float(scales.price @ scales.load) + _CANCELLING * gross
        return _worst([*by_period, [cost_residual(response, disutility, [potential], scale)]])

    def _by_period(self, response: Response) -> list[Response]:
        return [self.in_period(response, period) for period in range(len(self._parts))]

    def _split(self, values: Floats) -> Floats:
        return values.reshape(len(self._parts), -1)

    def _scales(self, scales: Scales) -> list[Scales]:
        by_period = zip(self._split(scales.price), self._split(scales.load))
        return [Scales(price, load) for price, load in by_period]


class _RepeatedConvex(Repeated, Convex, Chargeable):
    _parts: Sequence[Convex]

    def central_model(self, objective: Objective) -> CentralModel:
        return _JoinedModel([part.central_model(objective) for part in self._parts])

    def envelope(self) -> ConvexProgram:
        return side_by_side([part.envelope() for part in self._parts])

    def tangent(self, response: Response) -> CentralModel:
        return _JoinedModel(
            [part.tangent(answer) for part, answer in zip(self._parts, self._by_period(response))]
        )

    def own_costs(self, response: Response) -> float:
        return sum(
            part.own_costs(answer) for part, answer in zip(self._parts, self._by_period(response))
        )

    def central_obstacle(self) -> str | None:
        return next(filter(None, (part.central_obstacle() for part in self._parts)), None)

    def differences(self, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
        periods = zip(
            self._parts, self._by_period(ours), self._by_period(theirs), self._scales(scales)
        )
        return _worst([part.differences(one, other, scale) for part, one, other, scale in periods])

    def at_prices_of(self, response: Response, other: Response) -> Response:
        periods = zip(self._parts, self._by_period(response), self._by_period(other))
        return _joined([part.at_prices_of(answer, prices) for part, answer, prices in periods])

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        periods = zip(self._charged, self._by_period(optimum))
        by_period = [part.corrective_charges(answer) for part, answer in periods]
        if not by_period:
            return {}
        return {key: np.array([charges[key] for charges in by_period]) for key in by_period[0]}

    def with_charges(self, charges: Mapping[str, Floats]) -> LoadSystem:
        parts = [
            part.with_charges({key: amounts[period] for key, amounts in charges.items()})
            for period, part in enumerate(self._charged)
        ]
        return type(self)(parts) if parts else self

    @cached_property
    def _charged(self) -> list[Chargeable]:
        return [part for part in self._parts if isinstance(part, Chargeable)]


class _RepeatedQuadratic(_RepeatedConvex, Quadratic):
    _parts: Sequence[Quadratic]

    def program(self, objective: Objective) -> ConvexProgram:
        return side_by_side([part.program(objective) for part in self._parts])


class _JoinedModel:
    """The central models of a window's periods, side by side."""

    def __init__(self, models: Sequence[CentralModel]) -> None:
        self._models = models
        self.exact = all(model.exact for model in models)

    def model(self) -> tuple[ConvexProgram, Floats]:
        programs, points = zip(*(model.model() for model in self._models))
        shapes = [standard_form(program)[0].matrix.shape for program in programs]
        self._row_splits, self._column_splits = np.cumsum(shapes, axis=0)[:-1].T
        return side_by_side(programs), np.concatenate(points)

    def gradient(self, x: Floats) -> Floats:
        periods = zip(self._models, np.split(x, self._column_splits))
        return np.concatenate([model.gradient(point) for model, point in periods])

    def advance(self, solution: Solution, price: Floats) -> float:
        points = np.split(solution.x, self._column_splits)
        duals = np.split(solution.dual, self._row_splits)
        periods = zip(self._models, points, duals, np.split(price, len(self._models)))
        return max(model.advance(Solution(x, dual), lmp) for model, x, dual, lmp in periods)

    def response(self) -> Response:
        return _joined([model.response() for model in self._models])


def _joined(answers: Sequence[Response]) -> Response:
    costs = np.array([(answer.disutility, answer.potential) for answer in answers])
    details = {
        f"{period}/{key}": part
        for period, answer in enumerate(answers)
        for key, part in answer.details.items()
    }
    return Response(
        np.concatenate([answer.load_mw for answer in answers]),
        float(costs[:, 0].sum()),
        float(costs[:, 1].sum()),
        details={"costs": costs, **details},
        iterations=sum(answer.iterations for answer in answers),
        error=max(answer.error for answer in answers),
    )


def _worst(by_period: Sequence[Sequence[Residual]]) -> list[Residual]:
    """For each name, the largest residual of any period. NaN counts as the largest."""
    worst: dict[str, Residual] = {}
    for residual in chain.from_iterable(by_period):
        known = worst.setdefault(residual.name, residual)
        if math.isnan(residual.relative) or residual.relative > known.relative:
            worst[residual.name] = residual
    return list(worst.values())

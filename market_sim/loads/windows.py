"""Systems over a window, made of one system for each of its periods."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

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
    if not isinstance(system, Convex):
        return Repeated(parts)
    return (_RepeatedQuadratic if isinstance(system, Quadratic) else _RepeatedConvex)(parts)


class Repeated(LoadSystem):
    def __init__(self, parts: Sequence[LoadSystem]) -> None:
        self._parts, self.buses, self.kind = parts, parts[0].buses, parts[0].kind

    def respond(self, signal: PriceSignal) -> Response:
        earlier = (signal.previous and signal.previous.state) or [None] * len(self._parts)
        curves = zip(*map(self._split, (signal.price, signal.slope, signal.schedule)))
        answers = [
            part.respond(PriceSignal(price, slope, schedule, signal.tolerance, previous))
            for part, (price, slope, schedule), previous in zip(self._parts, curves, earlier)
        ]
        return replace(_joined(answers), state=answers)

    def learner(self, model: LearningModel) -> Learner:
        each = [part.learner(model) for part in self._parts]
        return lambda price: _joined([own(part) for own, part in zip(each, self._split(price))])

    def in_period(self, response: Response, period: int) -> Response:
        prefix, costs = f"{period}/", response.details["costs"][period]
        own = {
            key.removeprefix(prefix): part
            for key, part in response.details.items()
            if key.startswith(prefix)
        }
        return Response(
            self._split(response.load_mw)[period], float(costs[0]), float(costs[1]), own
        )

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        answers = self._each(response)
        periods = zip(self._parts, answers, self._split(price), self._scales(scales))
        by_period = [part.residuals(answer, lmp, scale) for part, answer, lmp, scale in periods]
        # Each period's costs were checked above. The window's must be their sums.
        disutility = sum(answer.disutility for answer in answers)
        potential = sum(answer.potential for answer in answers)
        gross = float(np.nansum(np.abs(response.details["costs"])))
        scale = float(scales.price @ scales.load) + _CANCELLING * gross
        return _worst([*by_period, [cost_residual(response, disutility, [potential], scale)]])

    def _each(self, response: Response) -> list[Response]:
        return [self.in_period(response, period) for period in range(len(self._parts))]

    def _split(self, values: Floats) -> Floats:
        return values.reshape(len(self._parts), -1)

    def _scales(self, scales: Scales) -> list[Scales]:
        return list(map(Scales, *map(self._split, scales)))


class _RepeatedConvex(Repeated, Convex, Chargeable):
    _parts: Sequence[Convex]

    def central_model(self, objective: Objective) -> CentralModel:
        return _JoinedModel([part.central_model(objective) for part in self._parts])

    def envelope(self) -> ConvexProgram:
        return side_by_side([part.envelope() for part in self._parts])

    def tangent(self, response: Response) -> CentralModel:
        return _JoinedModel(
            [part.tangent(own) for part, own in zip(self._parts, self._each(response))]
        )

    def own_costs(self, response: Response) -> float:
        return sum(part.own_costs(own) for part, own in zip(self._parts, self._each(response)))

    def central_obstacle(self) -> str | None:
        return next(filter(None, (part.central_obstacle() for part in self._parts)), None)

    def differences(self, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
        each = zip(self._parts, self._each(ours), self._each(theirs), self._scales(scales))
        return _worst([part.differences(one, other, own) for part, one, other, own in each])

    def at_prices_of(self, response: Response, other: Response) -> Response:
        each = zip(self._parts, self._each(response), self._each(other))
        return _joined([part.at_prices_of(own, prices) for part, own, prices in each])

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        each = zip(self._charged, self._each(optimum))
        found = [part.corrective_charges(own) for part, own in each]
        return {key: np.array([own[key] for own in found]) for key in (found or [{}])[0]}

    def with_charges(self, charges: Mapping[str, Floats]) -> LoadSystem:
        parts = [
            part.with_charges({key: own[period] for key, own in charges.items()})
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
    def __init__(self, models: Sequence[CentralModel]) -> None:
        self._models, self.exact = models, all(model.exact for model in models)

    def model(self) -> tuple[ConvexProgram, Floats]:
        programs, points = zip(*(model.model() for model in self._models))
        shapes = [standard_form(program)[0].matrix.shape for program in programs]
        self._rows, self._columns = np.cumsum(shapes, axis=0)[:-1].T
        return side_by_side(programs), np.concatenate(points)

    def gradient(self, x: Floats) -> Floats:
        each = zip(self._models, np.split(x, self._columns))
        return np.concatenate([model.gradient(own) for model, own in each])

    def advance(self, solution: Solution, price: Floats) -> float:
        parts = map(
            Solution, np.split(solution.x, self._columns), np.split(solution.dual, self._rows)
        )
        each = zip(self._models, parts, np.split(price, len(self._models)))
        return max(model.advance(own, its_price) for model, own, its_price in each)

    def response(self) -> Response:
        return _joined([model.response() for model in self._models])


def _joined(answers: Sequence[Response]) -> Response:
    costs = np.array([(own.disutility, own.potential) for own in answers])
    details = {
        f"{period}/{key}": part
        for period, own in enumerate(answers)
        for key, part in own.details.items()
    }
    return Response(
        np.concatenate([own.load_mw for own in answers]),
        float(costs[:, 0].sum()),
        float(costs[:, 1].sum()),
        details={"costs": costs, **details},
        iterations=sum(own.iterations for own in answers),
        error=max(own.error for own in answers),
    )


def _worst(by_period: Sequence[Sequence[Residual]]) -> list[Residual]:
    worst: dict[str, Residual] = {}
    for residual in (residual for own in by_period for residual in own):
        known = worst.setdefault(residual.name, residual)
        if known.relative == known.relative and not residual.relative <= known.relative:
            worst[residual.name] = residual
    return list(worst.values())

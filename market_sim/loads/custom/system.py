"""Users' own load systems, whose answers are checked before the market relies on them."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.errors import InputError
from market_sim.formats.frames import Frame
from market_sim.grid.periods import Periods
from market_sim.loads import convex
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.custom.residuals import residuals
from market_sim.loads.programs import Quadratic
from market_sim.loads.protocol import (
    FlexibleLoad,
    Objective,
    PriceSignal,
    Response,
    Scales,
    Window,
)
from market_sim.loads.system import LoadSystem


def adopt(name: str, load: FlexibleLoad) -> LoadSystem:
    """Wrap a user's object in the system that has the abilities which it offers."""
    if isinstance(load, LoadSystem):
        return load
    if hasattr(load, "respond_window"):
        return (_WindowWithProgram if hasattr(load, "window_program") else _Window)(name, load)
    return (_WithProgram if hasattr(load, "program") else CustomSystem)(name, load)


class CustomSystem(LoadSystem):
    def __init__(self, name: str, load: FlexibleLoad) -> None:
        self._place = f"loads.{name}"
        self._load: Any = load
        for part in ("buses", "respond_window" if self.ties_periods else "respond"):
            if not hasattr(load, part):
                raise InputError(f"{self._place}: a FlexibleLoad needs `{part}`")
        self.buses = tuple(str(bus) for bus in load.buses)

    def respond(self, signal: PriceSignal) -> Response:
        # The user's code gets copies, which it may change without harm.
        copied = replace(
            signal,
            price=signal.price.copy(),
            slope=signal.slope.copy(),
            schedule=signal.schedule.copy(),
        )
        answer = self._answer(copied)
        response = answer if isinstance(answer, Response) else Response(answer)
        try:
            load = np.array(response.load_mw, dtype=float)
        except (TypeError, ValueError):
            load = np.array(np.nan)
        if load.shape != signal.price.shape or np.isnan(load).any():
            raise InputError(
                f"{self._place}: respond() must give one number for each of its "
                f"{len(self.buses)} buses, and no NaN; it gave {response.load_mw!r}"
            )
        details = {key: np.asarray(part, dtype=float) for key, part in response.details.items()}
        return replace(response, load_mw=load, details=details)

    def _answer(self, signal: PriceSignal) -> Any:
        return self._call(self._load.respond, signal)

    def tables(self, response: Response, price: Floats, hours: float) -> dict[str, Frame]:
        def tables() -> dict[str, Frame]:
            return {
                str(name): Frame.of(table)
                for name, table in self._load.tables(response, price.copy()).items()
            }

        return self._call(tables) if hasattr(self._load, "tables") else {}

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            cause = f"{function.__name__}() raised {type(error).__name__}: {error}"
            raise InputError(f"{self._place}: {cause}") from error

    def _checked(self, program: object, loads: int) -> ConvexProgram:
        if not isinstance(program, ConvexProgram):
            raise InputError(f"{self._place}: program() must return a ConvexProgram")
        if self._call(convex.standard_form, program)[1].shape[0] != loads:
            each = "bus" if loads == len(self.buses) else "period and bus"
            raise InputError(f"{self._place}: the program's `load` needs one row for each {each}")
        return program


class _WithProgram(CustomSystem, Quadratic):
    def program(self, objective: Objective) -> ConvexProgram:
        return self._stated(objective)

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        stated = self._stated("equilibrium"), self._stated("welfare")
        again = self.respond_again(response, price, scales)
        return residuals(*stated, 1.0, response, again, price, scales)

    def _stated(self, objective: Objective) -> ConvexProgram:
        return self._checked(self._call(self._load.program, objective), len(self.buses))


class _Window(CustomSystem):
    """An agent that answers for a whole window.

    The user sees arrays by period and bus, and states money for the whole window. The market sees
    flat vectors, and money at the rate of one hour in each period.
    """

    _window = Window(np.zeros(1), 1.0)

    @property
    def ties_periods(self) -> bool:
        return True

    def over(self, periods: Periods, span: range) -> LoadSystem:
        in_window = copy(self)
        in_window._window = Window(periods.clock[span.start : span.stop].copy(), periods.hours)
        return in_window

    def in_period(self, response: Response, period: int) -> Response:
        return even_share(response, period, len(self._window.clock))

    def _answer(self, signal: PriceSignal) -> Any:
        shape, hours = (len(self._window.clock), len(self.buses)), self._window.period_hours
        price, slope, schedule = (
            array.reshape(shape) for array in (signal.price, signal.slope, signal.schedule)
        )
        previous = signal.previous
        if previous is not None:
            previous = replace(previous, load_mw=previous.load_mw.reshape(shape))
        answer = self._call(
            self._load.respond_window,
            PriceSignal(price, slope, schedule, signal.tolerance, previous),
            self._window,
        )
        response = answer if isinstance(answer, Response) else Response(answer)
        if self._call(np.shape, response.load_mw) != shape:
            raise InputError(f"{self._place}: respond_window() must give an array of shape {shape}")
        return replace(
            response,
            load_mw=np.ravel(response.load_mw),
            disutility=response.disutility / hours,
            potential=response.potential / hours,
        )


class _WindowWithProgram(_Window, Quadratic):
    def program(self, objective: Objective) -> ConvexProgram:
        """With its money for an hour, as the market counts it."""
        stated, hours = self._stated(objective), self._window.period_hours
        standard, _, _ = convex.standard_form(stated)
        return replace(
            stated,
            cost=standard.cost / hours,
            hessian=standard.hessian / hours,
            constant=stated.constant / hours,
        )

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        stated = self._stated("equilibrium"), self._stated("welfare")
        again = self.respond_again(response, price, scales)
        return residuals(*stated, self._window.period_hours, response, again, price, scales)

    def _stated(self, objective: Objective) -> ConvexProgram:
        given = self._call(self._load.window_program, objective, self._window)
        return self._checked(given, len(self._window.clock) * len(self.buses))


def even_share(response: Response, period: int, periods: int) -> Response:
    """A period's own load, and its share of costs that are known only for the whole window."""
    load = response.load_mw.reshape(periods, -1)[period]
    details = {
        key: part[period] for key, part in response.details.items() if part.shape[:1] == (periods,)
    }
    return Response(load, response.disutility / periods, response.potential / periods, details)


class RecordedSystem(LoadSystem):
    """Stands in for a user's system in a saved run, which holds its tables and no code."""

    def __init__(
        self,
        name: str,
        buses: tuple[str, ...],
        tables: Sequence[dict[str, Frame]],
        ties: bool = False,
    ) -> None:
        self._name, self.buses, self._tables, self._ties = name, buses, tables, ties

    @property
    def ties_periods(self) -> bool:
        return self._ties

    def over(self, periods: Periods, span: range) -> LoadSystem:
        return RecordedSystem(
            self._name, self.buses, self._tables[span.start : span.stop], self._ties
        )

    def in_period(self, response: Response, period: int) -> Response:
        return even_share(response, period, len(response.load_mw) // len(self.buses))

    def respond(self, signal: PriceSignal) -> Response:
        raise InputError(
            f"loads.{self._name} is a user's own agent, and a saved run holds no code; "
            "load the scenario with its plugin to clear it again"
        )

    def tables(self, response: Response, price: Floats, hours: float) -> dict[str, Frame]:
        return self._tables[0] if self._tables else {}

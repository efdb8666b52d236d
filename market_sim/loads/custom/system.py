"""Users' own load systems, whose answers are checked before the market relies on them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from market_sim._types import Floats
from market_sim.errors import InputError
from market_sim.formats.frames import Frame
from market_sim.loads import convex
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.programs import Quadratic
from market_sim.loads.protocol import FlexibleLoad, Objective, PriceSignal, Response
from market_sim.loads.system import LoadSystem


def adopt(name: str, load: FlexibleLoad) -> LoadSystem:
    if isinstance(load, LoadSystem):
        return load
    return (_WithProgram if hasattr(load, "program") else CustomSystem)(name, load)


class CustomSystem(LoadSystem):
    def __init__(self, name: str, load: FlexibleLoad) -> None:
        self._place = f"loads.{name}"
        self._load: Any = load
        for part in ("buses", "respond"):
            if not hasattr(load, part):
                raise InputError(f"{self._place}: a FlexibleLoad needs `{part}`")
        self.buses = tuple(str(bus) for bus in load.buses)

    def respond(self, signal: PriceSignal) -> Response:
        own = replace(
            signal,
            price=signal.price.copy(),
            slope=signal.slope.copy(),
            schedule=signal.schedule.copy(),
        )
        answer = self._call(self._load.respond, own)
        response = answer if isinstance(answer, Response) else Response(answer)
        try:
            load = np.array(response.load_mw, dtype=float)
        except (TypeError, ValueError):
            load = np.array(np.nan)
        if load.shape != (len(self.buses),) or np.isnan(load).any():
            raise InputError(
                f"{self._place}: respond() must give one number for each of its "
                f"{len(self.buses)} buses, and no NaN; it gave {response.load_mw!r}"
            )
        details = {key: np.asarray(part, dtype=float) for key, part in response.details.items()}
        return replace(response, load_mw=load, details=details)

    def tables(self, response: Response, price: Floats, hours: float) -> dict[str, Frame]:
        def tables() -> dict[str, Frame]:
            return {
                str(name): Frame.of(own)
                for name, own in self._load.tables(response, price.copy()).items()
            }

        return self._call(tables) if hasattr(self._load, "tables") else {}

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            cause = f"{function.__name__}() raised {type(error).__name__}: {error}"
            raise InputError(f"{self._place}: {cause}") from error


class _WithProgram(CustomSystem, Quadratic):
    def program(self, objective: Objective) -> ConvexProgram:
        program = self._call(self._load.program, objective)
        if not isinstance(program, ConvexProgram):
            raise InputError(f"{self._place}: program() must return a ConvexProgram")
        if self._call(convex.standard_form, program)[1].shape[0] != len(self.buses):
            raise InputError(f"{self._place}: the program's `load` needs one row for each bus")
        return program


class RecordedSystem(LoadSystem):
    """Stands in for a user's system in a saved run, which holds its tables and no code."""

    def __init__(self, name: str, buses: tuple[str, ...], tables: Mapping[str, Frame]) -> None:
        self._name, self.buses, self._tables = name, buses, dict(tables)

    def respond(self, signal: PriceSignal) -> Response:
        raise InputError(
            f"loads.{self._name} is a user's own agent, and a saved run holds no code; "
            "load the scenario with its plugin to clear it again"
        )

    def tables(self, response: Response, price: Floats, hours: float) -> dict[str, Frame]:
        return self._tables

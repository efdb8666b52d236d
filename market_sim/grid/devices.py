"""What the operator runs besides generators: HVDC links and storage."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from market_sim._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class _Devices:
    names: tuple[str, ...]

    @classmethod
    def of(cls, names: tuple[str, ...] = (), **given: Any) -> Self:
        """A number stands for all of the devices, and what is left out is zero, or no ramp."""
        given = {"ramp_up": np.inf, "ramp_down": np.inf, **given}

        def column(name: str) -> Any:
            kind = np.intp if name in ("bus", "start", "end") else float
            return np.broadcast_to(given.get(name, 0), len(names)).astype(kind)

        return cls(names, *(column(field.name) for field in fields(cls)[1:]))

    def joined(self, other: Self) -> Self:
        columns = {
            f.name: np.r_[getattr(self, f.name), getattr(other, f.name)] for f in fields(self)[1:]
        }
        return self.of(self.names + other.names, **columns)


@dataclass(frozen=True, eq=False)
class Links(_Devices):
    """A transfer leaves `start`, and reaches `end` times its efficiency."""

    start: Ints
    end: Ints
    lower: Floats
    upper: Floats
    efficiency: Floats
    cost: Floats
    ramp_up: Floats  # the most MW above the period before
    ramp_down: Floats


@dataclass(frozen=True, eq=False)
class Storage(_Devices):
    """In a period of `hours`, what is stored becomes

    `(1 - loss)^hours * stored + hours * (efficiency_in * charge - discharge / efficiency_out
    + inflow - spill)`. A unit with no `initial` (NaN) ends its window as it began.
    """

    bus: Ints
    least_in: Floats
    most_in: Floats
    least_out: Floats  # below zero where one lossless flow goes both ways
    most_out: Floats
    least: Floats  # MWh
    most: Floats
    efficiency_in: Floats
    efficiency_out: Floats
    loss: Floats
    inflow: Floats
    hours: Floats
    cost: Floats  # for each MWh discharged
    holding_cost: Floats
    spill_cost: Floats
    initial: Floats

    @property
    def row_hours(self) -> Floats:
        """What each energy balance is divided by, to be in MW. A period may last no time."""
        return np.where(self.hours > 0, self.hours, 1.0)

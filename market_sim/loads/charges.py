"""The ability to be charged tolls and fees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from market_sim._types import Floats
from market_sim.formats import limits
from market_sim.formats.tables.reader import Reader
from market_sim.loads.protocol import Response
from market_sim.loads.system import LoadSystem


class Chargeable(LoadSystem):
    """A system whose members pay charges: tolls on roads, or fees at stations and sites."""

    def charges_paid(self, response: Response) -> float:
        """In $ an hour. Charges are transfers, so they are not part of the social cost."""
        raise NotImplementedError

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        """The charges under which selfish agents choose `optimum`."""
        raise NotImplementedError

    def with_charges(self, charges: Mapping[str, Floats]) -> LoadSystem:
        """The system with `charges` in place of its own; they may have a row for each period."""
        raise NotImplementedError


def read_charges(
    given: Any, shape: tuple[int, ...], periods: int, reader: Reader, key: str
) -> Floats:
    """Read nested lists of this shape, given once or once for each period.

    The result's first axis is the period. It has length one if the charges were given once.
    """
    cells = np.array(given, dtype=object)
    if cells.shape not in (shape, (periods, *shape)):
        wanted = " rows of ".join(map(str, shape))
        raise reader.error(key, f"needs {wanted} numbers, one for each; or those for each period")
    if not all(type(cell) in (int, float) and abs(cell) <= limits.MAGNITUDE for cell in cells.flat):
        raise reader.error(key, "should hold finite numbers")
    return cells.astype(float).reshape(-1, *shape)

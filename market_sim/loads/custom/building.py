"""A `[loads.NAME]` of a user's own kind."""

from collections.abc import Callable
from typing import Any

from market_sim.errors import InputError
from market_sim.formats.tables.reader import Reader
from market_sim.grid.network import Grid
from market_sim.grid.periods import Periods
from market_sim.loads.custom.system import adopt
from market_sim.loads.protocol import FlexibleLoad
from market_sim.loads.system import LoadSystem


def build(
    kind: str,
    make: Callable[..., FlexibleLoad],
    given: dict[str, Any],
    reader: Reader,
    grid: Grid,
    periods: Periods,
) -> LoadSystem:
    """Call the user's class `make` with the scenario's keys as its arguments."""
    try:
        load = make(**given)
    except Exception as error:
        cause = f'the kind "{kind}" raised {type(error).__name__}: {error}'
        raise reader.error("", cause) from error
    try:
        return adopt(reader.heading.removeprefix("loads."), load)
    except InputError as error:
        raise InputError(f"{reader.scenario}: {error}") from None

"""The key `profile`: a multiplier of a system's trips or workloads for each period."""

from typing import Any

import numpy as np

from market_sim._types import Floats
from market_sim.formats.tables.reader import Reader
from market_sim.grid.periods import Periods


def read_profile(given: Any, reader: Reader, periods: Periods) -> Floats:
    count = len(periods.labels)
    if given is None:
        return np.ones(count)
    if isinstance(given, list) and not any(isinstance(row, dict) for row in given):
        if len(given) != count:
            raise reader.error(
                "profile", f"has {len(given):,} numbers; it needs {count:,}, one for each period"
            )
        return reader.rows_of_numbers("profile", given).numbers("", sign="non-negative")

    from market_sim.formats.tables.in_step import read_in_step  # pandas is slow to import
    from market_sim.formats.tables.names import Names
    from market_sim.grid.hours import timeline_of

    column = given.get("column") if isinstance(given, dict) else None
    if column:
        names = Names("column", [str(column)])
    else:
        system_name = reader.heading.removeprefix("loads.")
        names = Names("column", ["profile"], [system_name])
    return read_in_step(reader, "profile", given, names, timeline_of(periods), alone=True).values[0]

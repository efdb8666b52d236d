"""A `[loads.NAME]` of kind `learned`: observed prices and loads, a row for each sample and bus."""

from typing import Any

import numpy as np

from market_sim.errors import InputError
from market_sim.formats.keys import Rows, Section, validate
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns
from market_sim.grid.network import Grid
from market_sim.grid.periods import Periods
from market_sim.loads.learned.fit import fit_response, observations_needed
from market_sim.loads.learned.system import LearnedSystem
from market_sim.loads.site import own_buses


class _LearnedKeys(Section):
    observations: Rows


def build(given: dict[str, Any], reader: Reader, grid: Grid, periods: Periods) -> LearnedSystem:
    keys = validate(_LearnedKeys, given, reader.scenario, reader.heading)
    columns = Columns(("sample", "bus", "price", "load"))
    table = reader.table("observations", keys.observations, columns).require_rows()
    with table.faults_together():
        buses, bus = own_buses(table, grid)
        observed = [table.numbers(key) for key in ("price", "load")]
    samples = {name: index for index, name in enumerate(dict.fromkeys(table.ids("sample")))}
    needed = observations_needed(len(buses))
    if len(samples) < needed:
        cause = f"has {len(samples)} samples; a fit over {len(buses)} buses needs {needed}"
        raise InputError(f"{table.label}: {cause}")
    sample = table.lookup("sample", samples, "sample")
    order = np.lexsort((bus, sample))
    repeated = np.zeros(table.size, dtype=bool)
    repeated[order[1:]] = (np.diff(sample[order]) == 0) & (np.diff(bus[order]) == 0)
    table.forbid(repeated, "bus", "is listed twice in this sample")
    short = np.bincount(sample)[sample] < len(buses)
    table.forbid(short, "sample", f"needs a row for each of the table's {len(buses)} buses")
    prices, loads = (values[order].reshape(-1, len(buses)) for values in observed)
    return LearnedSystem(buses=buses, **vars(fit_response(prices, loads)))

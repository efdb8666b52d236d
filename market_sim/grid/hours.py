"""`grid.hours`: a row for each period, and the stationary load of any of the buses."""

from dataclasses import dataclass

import numpy as np

from market_sim._types import Floats
from market_sim.errors import listing, warn
from market_sim.formats import limits
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Table
from market_sim.grid.building import GridKeys
from market_sim.grid.network import Grid


@dataclass(frozen=True, eq=False)
class Hours:
    labels: tuple[str, ...]
    load: Floats  # by period and bus
    basis: str  # where the periods' length comes from, in words
    begins: Floats | None  # seconds on the wall clock, from 1970 if `dated`
    dated: bool


def build_hours(keys: GridKeys, reader: Reader, grid: Grid, buses: Table) -> tuple[Hours, float]:
    """The periods, and their length in hours. A bus goes by its id or its name."""
    from market_sim.formats.tables.series import Names, read_series  # pandas is slow to import

    names = Names("bus", grid.buses, buses.ids("name", grid.buses))
    series = read_series(reader, "hours", keys.hours, names, keys.period_hours)
    time = series.time
    limits.check_table(series.label, cells=len(time.labels) * len(grid.buses))
    load = np.tile(grid.load, (len(time.labels), 1))
    for bus, own in series.values.items():
        load[:, bus] = keys.load_scale * own
    if kept := [grid.buses[bus] for bus in np.flatnonzero(grid.load) if bus not in series.values]:
        warn(f"{series.label}: has no column for {listing(kept)}; that load stays the same")
    return Hours(time.labels, load, time.basis, time.begins, time.dated), time.period_hours

"""`grid.hvdc` and `grid.storage`."""

from collections.abc import Mapping, Sequence

import numpy as np

from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns, Table, distinct
from market_sim.grid.devices import Links, Storage
from market_sim.grid.keys import GridKeys

_HVDC = Columns(("from", "to", "limit"), ("id",))
_STORAGE = Columns(("bus", "power", "energy"), ("id", "efficiency", "cost", "initial"))


def build_links(
    keys: GridKeys, reader: Reader, position: Mapping[str, int], taken: Sequence[str]
) -> Links:
    return links_of(reader.table("hvdc", keys.hvdc or [], _HVDC), position, taken)


def links_of(table: Table, position: Mapping[str, int], taken: Sequence[str]) -> Links:
    with table.faults_together():
        start, end = (table.lookup(column, position, "bus") for column in ("from", "to"))
        table.forbid(start == end, "to", "a link cannot end at the bus where it starts")
        limit = table.numbers(
            "limit", sign="any" if "min" in table.cells else "non-negative", infinite=np.inf
        )
        lower = table.numbers("min", infinite=-np.inf) if "min" in table.cells else -limit
        table.forbid(lower > limit, "", "its least flow is above its most")
        usual = [f"HVDC {a}-{b}" for a, b in zip(table.ids("from"), table.ids("to"))]
        names = _names(table, usual, taken)
    return Links.of(names, start=start, end=end, lower=lower, upper=limit, efficiency=1)


def build_storage(
    keys: GridKeys, reader: Reader, position: Mapping[str, int], hours: float, taken: Sequence[str]
) -> Storage:
    table = reader.table("storage", keys.storage or [], _STORAGE)
    with table.faults_together():
        names = _names(table, [f"S{len(taken) + row + 1}" for row in range(table.size)], taken)
        bus = table.lookup("bus", position, "bus")
        power, energy = (table.numbers(key, sign="non-negative") for key in ("power", "energy"))
        cost, initial = (
            table.numbers(*key, sign="non-negative") for key in (("cost", 0.0), ("initial", np.nan))
        )
        efficiency = table.numbers("efficiency", 1.0, sign="positive")
        table.forbid(efficiency > 1, "efficiency", "should be a share, at most 1")
        table.forbid(initial > energy, "initial", "is more than the unit's energy")
    lossless = efficiency == 1  # then filling and draining at once would be a tie
    return Storage.of(
        names,
        bus=bus,
        most_in=np.where(lossless & (cost == 0), 0.0, power),
        least_out=np.where(lossless & (cost == 0), -power, 0.0),
        most_out=power,
        most=energy,
        efficiency_in=np.sqrt(efficiency),
        efficiency_out=np.sqrt(efficiency),
        hours=hours,
        cost=cost,
        initial=initial,
    )


def _names(table: Table, usual: list[str], taken: Sequence[str]) -> tuple[str, ...]:
    names = table.unique_ids("id", distinct([*taken, *usual])[len(taken) :])
    table.forbid(np.isin(names, list(taken)), "id", "is in the network already")
    return names

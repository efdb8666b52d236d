"""A `[loads.NAME]` of kind `parked`."""

from typing import Any

from market_sim.errors import listing, warn
from market_sim.formats.keys import Amount, Rows, Section, validate
from market_sim.formats.tables.clock_hours import with_clock_hours
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns, distinct
from market_sim.grid.network import Grid
from market_sim.grid.periods import Periods
from market_sim.loads.parked.stays import ParkedFleets, Stays
from market_sim.loads.parked.system import ParkedSystem
from market_sim.loads.site import own_buses

_AMOUNTS = ("vehicles", "energy_kwh", "charger_kw", "arrive", "leave")


class _ParkedKeys(Section):
    fleets: Rows
    vehicle_scale: Amount = 1.0


def build(given: dict[str, Any], reader: Reader, grid: Grid, periods: Periods) -> ParkedSystem:
    keys = validate(_ParkedKeys, given, reader.scenario, reader.heading)
    table = reader.table("fleets", keys.fleets, Columns(("bus", *_AMOUNTS), ("id",))).require_rows()
    table = with_clock_hours(table, "arrive", "leave")
    with table.faults_together():
        names = table.unique_ids("id", distinct(table.ids("bus")))
        buses, bus = own_buses(table, grid)
        vehicles, energy, charger, arrive, leave = (
            table.numbers(key, sign="non-negative") for key in _AMOUNTS
        )
        for key, hour in (("arrive", arrive), ("leave", leave)):
            table.forbid(hour > 24, key, "should be a clock hour, from 0 to 24")
        fleets = ParkedFleets(
            names, bus, vehicles, energy, charger, arrive, leave, keys.vehicle_scale
        )
        hours = periods.hours * fleets.stay_periods(periods)
        table.forbid((hours == 0) & (energy > 0), "", "no period begins during its stay")
        cause = "is more than its charger gives in the periods that begin during its stay"
        table.forbid(energy > charger * hours * (1 + 1e-12), "energy_kwh", cause)
    cut = fleets.partly_held(periods)
    if cut:
        warn(
            f"{reader.place('fleets')}: the periods hold only part of the stay of {listing(cut)}. "
            "As they make less than a day, the cars take a whole stay's energy in that part"
        )
    return ParkedSystem(buses, fleets, Stays.of(fleets, periods, range(1)))

"""An EV system's roads and stations, as labelled tables."""

from typing import NamedTuple

import numpy as np

from market_sim._types import Floats
from market_sim.formats.frames import Frame
from market_sim.formats.tables.table import distinct
from market_sim.loads.ev.fleet import Fleet

_PER_VEHICLE = "$/vehicle"


class TimeConversion(NamedTuple):
    """Turns the costs of roads and stations back into time."""

    value_of_time: float | None
    untimed: Floats  # the part of a cost that is not time, such as distance; NaN if it has no time

    def minutes(self, cost: Floats) -> Floats:
        return 60 * (cost - self.untimed) / (self.value_of_time or np.nan)


def ev_tables(
    fleet: Fleet,
    buses: tuple[str, ...],
    time_conversion: TimeConversion,
    flow: Floats,
    charges: Floats,
    price: Floats,
) -> dict[str, Frame]:
    nodes, stations, cost = np.array(fleet.roads.nodes), fleet.stations, fleet.costs.cost(flow)
    start, end, minutes = (
        nodes[fleet.roads.start],
        nodes[fleet.roads.end],
        time_conversion.minutes(cost),
    )
    road, stop = slice(len(start)), slice(len(start), None)
    roads = {
        "from": start,
        "to": end,
        "flow_vehicles": flow[road],
        "time_minutes": minutes[road],
        "cost": cost[road],
        "toll": charges[road],
    }
    stops = {
        "node": nodes[stations.node],
        "bus": np.array(buses)[stations.bus],
        "vehicles": flow[stop],
        "load_mw": fleet.energy * flow[stop],
        "wait_minutes": minutes[stop],
        "wait_cost": cost[stop],
        "price": price[stations.bus],
        "fee": charges[stop],
    }
    names = distinct(f"{a}-{b}" for a, b in zip(start, end))
    return {
        "roads": Frame({"road": names}, roads, {"cost": _PER_VEHICLE, "toll": _PER_VEHICLE}),
        "stations": Frame(
            {"station": stations.names},
            stops,
            {"wait_cost": _PER_VEHICLE, "price": "$/MWh", "fee": _PER_VEHICLE},
        ),
    }

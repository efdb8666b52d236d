"""What a scenario says about drivers. Nothing here is derived from anything else.

The certificate is given this class alone, so it cannot lean on the arrays of the assignment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from market_sim._types import Bools, Floats, Ints
from market_sim.roads.costs import StatedCosts


class ListedRoute(NamedTuple):
    origin: int
    destination: int
    roads: list[int]
    station: int


@dataclass(frozen=True, eq=False, kw_only=True)
class DriverData:
    is_zone: Bools  # by node: trips begin and end at a zone, but none passes through
    road_start: Ints
    road_end: Ints
    road_costs: StatedCosts
    station_node: Ints
    station_bus: Ints
    station_costs: StatedCosts
    origin: Ints  # this and the next two are by pair, sorted by origin and then destination
    destination: Ints
    vehicles: Floats
    trip_scale: float  # multiplies `vehicles`, and so does `profile_value`
    ev_share: float
    energy_kwh: float  # for each EV
    routes: Sequence[ListedRoute] | None  # if EVs keep to listed ones
    profile_value: float = 1.0  # in the period at hand

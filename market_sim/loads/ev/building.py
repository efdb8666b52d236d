"""A `[loads.NAME]` of kind `ev`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from market_sim._types import Floats
from market_sim.errors import warn
from market_sim.formats import tntp
from market_sim.formats.keys import Amount, Positive, Rows, Section, validate
from market_sim.formats.tables.joins import coordinates, set_by_ends
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns, Table, distinct
from market_sim.grid.network import Grid
from market_sim.grid.periods import Periods
from market_sim.loads.charges import read_charges
from market_sim.loads.ev.fleet import Fleet, Stations, Trips
from market_sim.loads.ev.routes import listed_routes
from market_sim.loads.ev.system import EVSystem
from market_sim.loads.ev.tables import TimeConversion
from market_sim.loads.profiles import read_profile
from market_sim.loads.site import own_buses
from market_sim.roads.building import (
    build_roads,
    refuse_overflow,
    refuse_stranded,
    table_costs,
    tntp_costs,
    trip_pairs,
)
from market_sim.roads.network import Roads

_HOURS = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0, "0.01 h": 0.01}
_COST = ("minutes", "capacity", "b", "power", "base", "slope")
_LINKS = Columns(("from", "to"), (*_COST, "toll"))
_STATIONS = Columns(("node", "bus"), ("id", *_COST, "fee"))
_TRIPS = Columns(("origin", "destination", "vehicles"))


class _EVKeys(Section):
    energy_kwh: Amount
    value_of_time: Amount | None = None
    links: Rows
    trips: Rows
    stations: Rows
    routes: Rows = None
    nodes: Rows = None
    tolls: Rows = None
    charges: dict[str, Any] | None = None
    time_unit: Literal["seconds", "minutes", "hours", "0.01 h"] | None = None
    toll_weight: Amount | None = None
    distance_weight: Amount | None = None
    ev_share: Annotated[float, Field(ge=0, le=1)] = 1.0
    profile: Any = None
    trip_scale: Positive = 1.0
    method: Literal["pairwise", "classic", "biconjugate"] = "pairwise"
    steps_per_round: Annotated[int, Field(ge=1)] | None = None


class _EVCharges(Section):
    links: list[Any]
    stations: list[Any]


def build(given: dict[str, Any], reader: Reader, grid: Grid, periods: Periods) -> EVSystem:
    keys = validate(_EVKeys, given, reader.scenario, reader.heading)
    if _is_tntp(keys.trips):
        tagged = tntp.read_trips(*reader.file("trips", keys.trips), reader.files.literal)
    else:
        tagged = tntp.TripsFile(reader.table("trips", keys.trips, _TRIPS), {})
    table, (links, roads, tolls, untimed) = tagged.table, _network(keys, reader, tagged)
    stops = reader.table("stations", keys.stations, _STATIONS).require_rows()
    with stops.faults_together():
        buses, bus = own_buses(stops, grid)
        stations = Stations(
            names=stops.unique_ids("id", distinct(stops.ids("node"))),
            node=stops.lookup("node", roads.position, "node"),
            bus=bus,
            waiting=table_costs(stops, keys.value_of_time, are_roads=False),
        )
        fees = stops.numbers("fee", 0.0, sign="non-negative")
    trips = _classes(table, roads, keys)
    profile = read_profile(keys.profile, reader, periods)
    most = trips.vehicles.sum() * profile.max(initial=1.0)
    refuse_overflow(links, roads.costs, most)
    refuse_overflow(stops, stations.waiting, most)
    listed = None
    if keys.routes is not None:
        routes = reader.table("routes", keys.routes, Columns(("nodes", "station")))
        listed = listed_routes(routes, roads, stations, trips)
    fleet = Fleet.of(roads, stations, trips, keys.energy_kwh / 1000, listed)

    def trip(pair: int) -> str:
        how = " by way of a station" if listed is None else " among `routes`"
        ends = (roads.nodes[trips.origin[pair]], roads.nodes[trips.destination[pair]])
        return f"from {ends[0]} to {ends[1]}" + how * bool(trips.electric[pair])

    refuse_stranded(fleet.demand, len(fleet.costs.base) + len(buses), table.label, trip)
    untimed = np.r_[untimed, np.where(stops.given("base") | stops.given("slope"), np.nan, 0.0)]
    time_conversion = TimeConversion(keys.value_of_time, untimed)
    system = EVSystem(
        buses,
        fleet,
        np.r_[tolls, fees],
        time_conversion,
        keys.method,
        keys.steps_per_round,
        profile,
    )
    return system if keys.charges is None else _with_charges(system, keys, reader, periods)


def _is_tntp(given: Rows) -> bool:
    return isinstance(given, str) and given.lower().endswith(".tntp")


def _network(
    keys: _EVKeys, reader: Reader, trips: tntp.TripsFile
) -> tuple[Table, Roads, Floats, Floats]:
    """The table of links, the roads, each link's toll, and the part of its cost that is no time."""
    if _is_tntp(keys.links):
        if keys.time_unit is None:
            units = ", ".join(f'"{unit}"' for unit in _HOURS)
            raise reader.error("time_unit", f"is missing, and TNTP files state none; use {units}")
        if keys.value_of_time is None:
            raise reader.error("value_of_time", "is missing; it turns the links' times into $")
        network = tntp.read_network(*reader.file("links", keys.links))
        worth = keys.value_of_time * _HOURS[keys.time_unit]
        toll_time, distance = network.generalised(keys.toll_weight, keys.distance_weight, trips)
        links, tolls, untimed = network.links, worth * toll_time, worth * distance
        roads = build_roads(links, tntp_costs(network, distance, worth), network.first_thru_node)
    else:
        for key in ("time_unit", "toll_weight", "distance_weight"):
            if getattr(keys, key) is not None:
                raise reader.error(key, "applies only to links from a TNTP file")
        links = reader.table("links", keys.links, _LINKS)
        with links.faults_together():
            roads = build_roads(links, table_costs(links, keys.value_of_time, are_roads=True))
            tolls = links.numbers("toll", 0.0, sign="non-negative")
        untimed = np.where(links.given("minutes"), 0.0, np.nan)
        if any(trips.weights.values()):
            warn(f"{trips.table.label}: its factors apply only to links from a TNTP file")
    if keys.tolls is not None:
        own = reader.table("tolls", keys.tolls, Columns(("from", "to", "toll")))
        amounts = own.numbers("toll", sign="non-negative")
        set_by_ends(tolls, zip(links.ids("from"), links.ids("to")), own, amounts, "link")
    return links, replace(roads, coordinates=_places(keys, reader, roads)), tolls, untimed


def _places(keys: _EVKeys, reader: Reader, roads: Roads) -> Floats | None:
    if keys.nodes is None:
        return None
    if _is_tntp(keys.nodes):
        table = tntp.read_nodes(*reader.file("nodes", keys.nodes))
    else:
        table = reader.table("nodes", keys.nodes, Columns(("id", "x", "y")))
    row = {node: index for index, node in enumerate(table.unique_ids("id"))}
    for node in roads.nodes:
        if node not in row:
            raise reader.error("nodes", f'has no coordinates for the node "{node}"')
    points = coordinates(table)
    return None if points is None else points[[row[node] for node in roads.nodes]]


def _classes(table: Table, roads: Roads, keys: _EVKeys) -> Trips:
    """Each pair's EVs, then its other vehicles, unless those never reach a road."""
    origin, destination, vehicles = (np.repeat(part, 2) for part in trip_pairs(table, roads))
    electric = np.arange(len(vehicles)) % 2 == 0
    vehicles = vehicles * keys.trip_scale * np.where(electric, keys.ev_share, 1 - keys.ev_share)
    kept = (vehicles > 0) & (electric | (origin != destination))
    return Trips(origin[kept], destination[kept], vehicles[kept], electric[kept])


def _with_charges(system: EVSystem, keys: _EVKeys, reader: Reader, periods: Periods) -> EVSystem:
    given = validate(_EVCharges, keys.charges, reader.scenario, f"{reader.heading}.charges")
    counts = {"links": len(system.fleet.roads.start), "stations": len(system.fleet.stations.names)}
    charges = {
        key: read_charges(
            getattr(given, key), (count,), len(periods.labels), reader, f"charges.{key}"
        )
        for key, count in counts.items()
    }
    for key in (key for key, own in charges.items() if (own < 0).any()):
        raise reader.error(f"charges.{key}", "should not be negative")
    rows = max(map(len, charges.values()))
    return system.with_charges(
        {
            key: own[0] if rows == 1 else np.resize(own, (rows, counts[key]))
            for key, own in charges.items()
        }
    )

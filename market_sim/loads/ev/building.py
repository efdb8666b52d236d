"""A `[loads.NAME]` of kind `ev`."""

from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from market_sim._types import Floats, Ints
from market_sim.errors import warn
from market_sim.formats import tntp
from market_sim.formats.keys import Amount, Positive, Rows, Section, validate
from market_sim.formats.tables.joins import coordinates, set_by_ends
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns, Table, distinct
from market_sim.grid.network import Grid
from market_sim.grid.periods import Periods
from market_sim.loads.charges import read_charges
from market_sim.loads.ev.data import DriverData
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
from market_sim.roads.costs import LinkCosts, StatedCosts
from market_sim.roads.network import Roads

_HOURS_PER_UNIT = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0, "0.01 h": 0.01}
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


class _RoadInput(NamedTuple):
    """What the key `links` gives, whether it names a table or a TNTP file."""

    table: Table
    roads: Roads
    costs: StatedCosts
    tolls: Floats
    untimed: Floats  # the part of each cost that is not time; NaN where no time is given


def build(given: dict[str, Any], reader: Reader, grid: Grid, periods: Periods) -> EVSystem:
    keys = validate(_EVKeys, given, reader.scenario, reader.heading)
    if _is_tntp(keys.trips):
        trips_file = tntp.read_trips(*reader.file("trips", keys.trips), reader.files.literal)
    else:
        trips_file = tntp.TripsFile(reader.table("trips", keys.trips, _TRIPS), {})
    links = _read_links(keys, reader, trips_file)
    roads = links.roads
    stops = reader.table("stations", keys.stations, _STATIONS).require_rows()
    with stops.faults_together():
        buses, station_bus = own_buses(stops, grid)
        names = stops.unique_ids("id", distinct(stops.ids("node")))
        station_node = stops.lookup("node", roads.position, "node")
        station_costs = table_costs(stops, keys.value_of_time, are_roads=False)
        stations = Stations(names, station_node, station_bus, LinkCosts.from_stated(station_costs))
        fees = stops.numbers("fee", 0.0, sign="non-negative")
    origin, destination, vehicles = trip_pairs(trips_file.table, roads)
    trips = _split_by_class(origin, destination, vehicles * keys.trip_scale, keys.ev_share)
    profile = read_profile(keys.profile, reader, periods)
    most_vehicles = trips.vehicles.sum() * profile.max(initial=1.0)
    refuse_overflow(links.table, roads.costs, most_vehicles)
    refuse_overflow(stops, stations.waiting, most_vehicles)
    listed = None
    if keys.routes is not None:
        routes = reader.table("routes", keys.routes, Columns(("nodes", "station")))
        listed = listed_routes(routes, roads, stations, trips)
    fleet = Fleet.of(roads, stations, trips, keys.energy_kwh / 1000, listed)

    def describe_trip(pair: int) -> str:
        words = f"from {roads.nodes[trips.origin[pair]]} to {roads.nodes[trips.destination[pair]]}"
        if trips.electric[pair]:
            words += " by way of a station" if listed is None else " among `routes`"
        return words

    link_count = len(fleet.costs.base) + len(buses)
    refuse_stranded(fleet.demand, link_count, trips_file.table.label, describe_trip)
    data = DriverData(
        is_zone=roads.is_zone,
        road_start=roads.start,
        road_end=roads.end,
        road_costs=links.costs,
        station_node=station_node,
        station_bus=station_bus,
        station_costs=station_costs,
        origin=origin,
        destination=destination,
        vehicles=vehicles,
        trip_scale=keys.trip_scale,
        ev_share=keys.ev_share,
        energy_kwh=keys.energy_kwh,
        routes=listed,
    )
    untimed_at_stations = np.where(stops.given("base") | stops.given("slope"), np.nan, 0.0)
    system = EVSystem(
        buses=buses,
        data=data,
        fleet=fleet,
        charges=np.r_[links.tolls, fees],
        time_conversion=TimeConversion(
            keys.value_of_time, np.r_[links.untimed, untimed_at_stations]
        ),
        method=keys.method,
        steps_per_round=keys.steps_per_round,
        profile=profile,
    )
    if keys.charges is None:
        return system
    return replace(
        system.with_charges(_read_charges(keys, reader, fleet, periods)), replaced_charges=None
    )


def _is_tntp(given: Rows) -> bool:
    return isinstance(given, str) and given.lower().endswith(".tntp")


def _read_links(keys: _EVKeys, reader: Reader, trips: tntp.TripsFile) -> _RoadInput:
    if _is_tntp(keys.links):
        if keys.time_unit is None:
            units = ", ".join(f'"{unit}"' for unit in _HOURS_PER_UNIT)
            raise reader.error("time_unit", f"is missing, and TNTP files state none; use {units}")
        if keys.value_of_time is None:
            raise reader.error("value_of_time", "is missing; it turns the links' times into $")
        network = tntp.read_network(*reader.file("links", keys.links))
        dollars_per_unit = keys.value_of_time * _HOURS_PER_UNIT[keys.time_unit]
        toll_time, distance = network.generalised(keys.toll_weight, keys.distance_weight, trips)
        links, tolls, untimed = (
            network.links,
            dollars_per_unit * toll_time,
            dollars_per_unit * distance,
        )
        costs = tntp_costs(network, distance, dollars_per_unit)
        roads = build_roads(links, costs, network.first_thru_node)
    else:
        for key in ("time_unit", "toll_weight", "distance_weight"):
            if getattr(keys, key) is not None:
                raise reader.error(key, "applies only to links from a TNTP file")
        links = reader.table("links", keys.links, _LINKS)
        with links.faults_together():
            costs = table_costs(links, keys.value_of_time, are_roads=True)
            roads = build_roads(links, costs)
            tolls = links.numbers("toll", 0.0, sign="non-negative")
        untimed = np.where(links.given("minutes"), 0.0, np.nan)
        if any(trips.weights.values()):
            warn(f"{trips.table.label}: its factors apply only to links from a TNTP file")
    if keys.tolls is not None:
        toll_table = reader.table("tolls", keys.tolls, Columns(("from", "to", "toll")))
        amounts = toll_table.numbers("toll", sign="non-negative")
        set_by_ends(tolls, zip(links.ids("from"), links.ids("to")), toll_table, amounts, "link")
    roads = replace(roads, coordinates=_read_coordinates(keys, reader, roads))
    return _RoadInput(links, roads, costs, tolls, untimed)


def _read_coordinates(keys: _EVKeys, reader: Reader, roads: Roads) -> Floats | None:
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


def _split_by_class(origin: Ints, destination: Ints, vehicles: Floats, ev_share: float) -> Trips:
    """Each pair's EVs, and then its other vehicles, unless those never reach a road."""
    origin, destination = np.repeat(origin, 2), np.repeat(destination, 2)
    electric = np.tile([True, False], len(vehicles))
    vehicles = np.repeat(vehicles, 2) * np.where(electric, ev_share, 1 - ev_share)
    kept = (vehicles > 0) & (electric | (origin != destination))
    return Trips(origin[kept], destination[kept], vehicles[kept], electric[kept])


def _read_charges(
    keys: _EVKeys, reader: Reader, fleet: Fleet, periods: Periods
) -> dict[str, Floats]:
    """The tolls and the fees. If either is given for each period, both get a row for each."""
    given = validate(_EVCharges, keys.charges, reader.scenario, f"{reader.heading}.charges")
    counts = {"links": len(fleet.roads.start), "stations": len(fleet.stations.names)}
    charges = {
        key: read_charges(
            getattr(given, key), (count,), len(periods.labels), reader, f"charges.{key}"
        )
        for key, count in counts.items()
    }
    for key, amounts in charges.items():
        if (amounts < 0).any():
            raise reader.error(f"charges.{key}", "should not be negative")
    rows = max(map(len, charges.values()))
    if rows == 1:
        return {key: amounts[0] for key, amounts in charges.items()}
    return {key: np.resize(amounts, (rows, counts[key])) for key, amounts in charges.items()}

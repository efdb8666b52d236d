"""An EV fleet's data: its roads, stations and trips, joined into one routing problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.loads.ev.data import ListedRoute
from market_sim.loads.protocol import PriceSignal, Response
from market_sim.roads.costs import LinkCosts
from market_sim.roads.network import Roads, search_graph
from market_sim.roads.routes import LISTED, Demand


@dataclass(frozen=True, eq=False)
class Stations:
    names: tuple[str, ...]
    node: Ints
    bus: Ints  # position among the fleet's own buses
    waiting: LinkCosts


@dataclass(frozen=True, eq=False)
class Trips:
    """One entry for each origin, destination and class (EVs or others), sorted by origin."""

    origin: Ints
    destination: Ints
    vehicles: Floats
    electric: np.ndarray


@dataclass(frozen=True, eq=False)
class Fleet:
    """Roads, stations and buses are all links of one network, in that order.

    An EV's route passes the link of one station, whose cost is the wait, and the link of its bus,
    whose cost is the energy bill. `search_graph` has the details.
    """

    roads: Roads
    stations: Stations
    trips: Trips
    demand: Demand
    costs: LinkCosts  # in $ a vehicle, on roads and at stations
    energy: float  # q, in MWh a vehicle
    bus_count: int

    @classmethod
    def of(
        cls,
        roads: Roads,
        stations: Stations,
        trips: Trips,
        energy: float,
        listed: Sequence[ListedRoute] | None,
    ) -> "Fleet":
        """`listed` is None if EVs may take any road and any one station."""
        graph, arrival, charged_arrival = search_graph(roads, stations.node, stations.bus)
        ev_sink = charged_arrival[trips.destination] if listed is None else LISTED
        sink = np.where(trips.electric, ev_sink, arrival[trips.destination])
        first_station = len(roads.start)
        first_bus = first_station + len(stations.node)
        routes = []
        if listed:
            ev_pair = {
                (trips.origin[pair], trips.destination[pair]): pair
                for pair in np.flatnonzero(trips.electric).tolist()
            }
            for origin, destination, road_links, station in listed:
                charging_links = [first_station + station, first_bus + int(stations.bus[station])]
                routes.append((ev_pair[origin, destination], road_links + charging_links))
        demand = Demand.of(graph, trips.origin, sink, trips.vehicles, routes)
        costs = roads.costs.followed_by(stations.waiting)
        return cls(roads, stations, trips, demand, costs, energy, int(stations.bus.max()) + 1)

    def scaled(self, multiplier: float) -> "Fleet":
        """With every trip multiplied."""
        trips = replace(self.trips, vehicles=multiplier * self.trips.vehicles)
        demand = self.demand._replace(volume=multiplier * self.demand.volume)
        return replace(self, trips=trips, demand=demand)

    @cached_property
    def electric_share(self) -> float:
        """The EVs' share of all vehicles. With no EV it is 1, since only the others then matter."""
        vehicles = self.trips.vehicles
        return float(vehicles[self.trips.electric].sum() / vehicles.sum()) or 1.0

    def with_energy_bill(self, costs: LinkCosts, signal: PriceSignal) -> LinkCosts:
        """Append each bus's price curve as one more link.

        Every EV charges once, so the lowest price can be taken off them all; that keeps link
        costs non-negative whatever the prices.
        """
        intercept, ones = signal.intercept, np.ones(self.bus_count)
        base = self.energy * (intercept - intercept.min())
        return costs.followed_by(LinkCosts(base, self.energy**2 * signal.slope, ones, ones))

    def describe(self, flow: Floats, charges: Floats) -> Response:
        """The response that this flow on roads, stations and buses stands for."""
        roads, used = len(self.roads.start), flow[: len(charges)]
        return Response(
            self.energy * flow[len(charges) :],
            disutility=float(used @ self.costs.cost(used)),
            potential=self.costs.beckmann(used) + float(used @ charges),
            details={"link_flow": used[:roads], "station_flow": used[roads:]},
        )


def used_flow(response: Response) -> Floats:
    """A response's flow on roads and at stations."""
    return np.concatenate([response.details["link_flow"], response.details["station_flow"]])

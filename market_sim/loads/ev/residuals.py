"""The drivers' part of the certificate: Wardrop's conditions, from the reported flows.

The model is stated here a second time, from the scenario's data. The costs follow the manual's
formulas and the cheapest routes come from SciPy, so a fault in the assignment cannot hide.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from market_sim._reductions import totals
from market_sim._residual import Residual
from market_sim._types import Floats, Ints
from market_sim.loads.ev.data import DriverData, ListedRoute
from market_sim.loads.protocol import Response, Scales
from market_sim.loads.reported_costs import cost_residual
from market_sim.roads.costs import StatedCosts

_LEAST_SHARE = 1e-6  # of all drivers' costs; the rounding in those hides anything finer


def residuals(
    data: DriverData, charges: Sequence[Floats], response: Response, price: Floats, scales: Scales
) -> list[Residual]:
    """`charges` holds the tolls and fees in force, and then any that these have replaced."""
    on_road, at_station = response.details["link_flow"], response.details["station_flow"]
    vehicles = data.vehicles * data.trip_scale * data.profile_value
    evs, others = vehicles * data.ev_share, vehicles * (1 - data.ev_share)
    others[data.origin == data.destination] = 0.0  # they never reach a road
    mwh = data.energy_kwh / 1000
    charging_mw = mwh * totals(data.station_bus, at_station, len(price))

    road_cost, road_integral = _cost_and_integral(data.road_costs, on_road)
    wait_cost, wait_integral = _cost_and_integral(data.station_costs, at_station)
    tolls, fees = np.split(charges[0], [len(on_road)])
    # Every EV charges once, so the part of its bill that is the same at all buses is left out.
    energy_bill = mwh * (price - price.min())[data.station_bus]
    per_road, per_stop = road_cost + tolls, wait_cost + fees + energy_bill
    evs_least, others_least = _least_costs(data, evs, others, per_road, per_stop)
    least = evs_least + others_least
    gain = on_road @ per_road + at_station @ per_stop - least

    # Flows do not tell EVs from other vehicles, so all drivers' gain counts against the EVs' costs.
    evs_cost = abs(evs_least - at_station @ energy_bill) + charging_mw @ scales.price
    cost_scale = max(evs_cost if evs.any() else least, _LEAST_SHARE * least)

    disutility = float(on_road @ road_cost + at_station @ wait_cost)
    flow = np.concatenate([on_road, at_station])
    potentials = [road_integral + wait_integral + float(flow @ paid) for paid in charges]
    total_scale = max(cost_scale, _LEAST_SHARE * max(map(abs, potentials)))
    return [
        _vehicles_accounted_for(data, evs, others, on_road, at_station),
        Residual.of("load matches charging", response.load_mw - charging_mw, "MW", scales.load),
        Residual.of("drivers' gain from switching", gain, "$", cost_scale),
        cost_residual(response, disutility, potentials, total_scale),
    ]


def _vehicles_accounted_for(
    data: DriverData, evs: Floats, others: Floats, on_road: Floats, at_station: Floats
) -> Residual:
    """As many vehicles leave each node as reach it, and every EV charges once on its way."""
    nodes, vehicles = len(data.is_zone), evs + others
    reaching = totals(data.road_end, on_road, nodes) + totals(data.origin, vehicles, nodes)
    leaving = totals(data.road_start, on_road, nodes) + totals(data.destination, vehicles, nodes)
    charging_unseen = np.maximum(totals(data.station_node, at_station, nodes) - reaching, 0)
    on_roads = np.r_[reaching - leaving, np.minimum(on_road, 0)]
    at_stations = np.r_[charging_unseen, np.minimum(at_station, 0), at_station.sum() - evs.sum()]
    scale = np.repeat([vehicles.sum(), evs.sum()], [len(on_roads), len(at_stations)])
    return Residual.of("vehicles accounted for", np.r_[on_roads, at_stations], "vehicles", scale)


def _cost_and_integral(stated: StatedCosts, flow: Floats) -> tuple[Floats, float]:
    """Each link's cost for a vehicle, and the sum of the costs' integrals from zero to `flow`."""
    at_capacity = stated.free_flow * stated.b + stated.slope
    congested = at_capacity > 0
    loading = np.maximum(flow, 0.0)[congested] / stated.capacity[congested]
    delay = np.zeros(len(flow))
    with np.errstate(over="ignore"):
        delay[congested] = at_capacity[congested] * loading ** stated.power[congested]
    when_empty = stated.free_flow + stated.base
    return when_empty + delay, float(flow @ (when_empty + delay / (stated.power + 1)))


def _least_costs(
    data: DriverData, evs: Floats, others: Floats, per_road: Floats, per_stop: Floats
) -> tuple[float, float]:
    """What the EVs and the other vehicles would pay in all, each on its cheapest route."""
    if not (np.isfinite(per_road).all() and np.isfinite(per_stop).all()):
        return np.nan, np.nan
    evs_total = others_total = 0.0
    if evs.any() and data.routes is not None:
        evs_total = float(evs @ _cheapest_listed(data, data.routes, per_road, per_stop))
    evs_roam = evs.any() and data.routes is None
    if evs_roam or others.any():
        starts, row = np.unique(np.r_[data.origin, data.station_node], return_inverse=True)
        distance = _distances(data, per_road, starts)
        origin_row, station_row = np.split(row, [len(data.origin)])
        if others.any():
            others_total = float(others @ distance[origin_row, data.destination])
        if evs_roam:
            by_pair = _cheapest_by_station(data, distance, origin_row, station_row, per_stop)
            evs_total = float(evs @ by_pair)
    return evs_total, others_total


def _cheapest_listed(
    data: DriverData, routes: Sequence[ListedRoute], per_road: Floats, per_stop: Floats
) -> Floats:
    """By pair, the cost of its cheapest listed route."""
    origin, destination, roads, station = zip(*routes)
    route_of_road = np.repeat(np.arange(len(routes)), list(map(len, roads)))
    driven = np.fromiter(chain.from_iterable(roads), dtype=np.intp)
    cost = totals(route_of_road, per_road[driven], len(routes)) + per_stop[np.array(station)]
    nodes = len(data.is_zone)
    pair_numbers = data.origin * nodes + data.destination
    pair = np.searchsorted(pair_numbers, np.array(origin) * nodes + np.array(destination))
    cheapest = np.full(len(pair_numbers), np.inf)
    np.minimum.at(cheapest, pair, cost)
    return cheapest


def _cheapest_by_station(
    data: DriverData, distance: Floats, origin_row: Ints, station_row: Ints, per_stop: Floats
) -> Floats:
    """By pair, the least cost of driving to a station, charging there, and driving on."""
    cheapest = np.full(len(data.origin), np.inf)
    for node, row, stop_cost in zip(data.station_node, station_row, per_stop):
        cost = (distance[:, node] + stop_cost)[origin_row] + distance[row][data.destination]
        if data.is_zone[node]:
            cost[(data.origin != node) & (data.destination != node)] = np.inf
        np.minimum(cheapest, cost, out=cheapest)
    return cheapest


def _distances(data: DriverData, per_road: Floats, starts: Ints) -> Floats:
    """The least cost of driving from each of `starts` to each node, passing through no zone."""
    # The roads that leave a zone begin at a copy of it, which no road enters.
    nodes, zones = len(data.is_zone), np.flatnonzero(data.is_zone)
    departure = np.arange(nodes)
    departure[zones] = nodes + np.arange(len(zones))
    size = nodes + len(zones)

    # Of parallel roads only the cheapest counts. SciPy takes a stored zero as a road that is free.
    ends, entry = np.unique(departure[data.road_start] * size + data.road_end, return_inverse=True)
    cost = np.full(len(ends), np.inf)
    np.minimum.at(cost, entry, np.maximum(per_road, 0.0))
    tail, head = np.divmod(ends, size)
    first_entry = np.searchsorted(tail, np.arange(size + 1))
    graph = sp.csr_array((cost, head.astype(np.int32), first_entry.astype(np.int32)), (size, size))
    distance = dijkstra(graph, indices=departure[starts])[:, :nodes]
    distance[np.arange(len(starts)), starts] = 0.0
    return distance

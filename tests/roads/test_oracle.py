"""The cheapest routes, against linear programs that HiGHS solves."""

from dataclasses import replace

import numpy as np
import pytest
from networks import drawn, least_cost_by_highs, problem

from market_sim.roads.assignment import stranded_pairs
from market_sim.roads.network import search_graph
from market_sim.roads.oracle import all_or_nothing, extend, relative_gap, search
from market_sim.roads.routes import LISTED, Demand, link_flow


@pytest.mark.parametrize("zones", [(), (0, 3)])
@pytest.mark.parametrize("seed", range(6))
def test_least_costs_with_ties_free_links_and_zones(seed, zones):
    network = drawn(seed)
    roads = replace(network.roads, is_zone=np.isin(np.arange(8), zones))
    demand, cost = network._replace(roads=roads).demand, roads.costs.base
    expected = [least_cost_by_highs(roads, cost, *ends) for *ends, _ in network.trips]
    for money in (1e-12, 1, 1e12):
        assert search(demand, demand.listed, money * cost).cost / money == pytest.approx(expected)
    assert stranded_pairs(demand, len(cost)).tolist() == np.flatnonzero(np.isinf(expected)).tolist()


@pytest.mark.parametrize("seed", range(6))
def test_an_ev_stops_at_the_one_station_that_makes_its_trip_cheapest(seed):
    roads, trips = drawn(seed)
    nodes, buses = np.array([1, 4, 4, 6]), np.array([0, 0, 1, 1])
    waiting, energy = np.array([3.0, 0.0, 1.0, 0.5]), np.array([2.0, 0.25])
    graph, _, charged_arrival = search_graph(roads, nodes, buses)
    origin, destination, vehicles = map(np.array, zip(*trips))
    demand = Demand.of(graph, origin, charged_arrival[destination], vehicles)
    cost = np.r_[roads.costs.base, waiting, energy]

    def by_way_of(station, start, end):
        legs = (start, nodes[station]), (nodes[station], end)
        driving = sum(least_cost_by_highs(roads, roads.costs.base, *leg) for leg in legs)
        return driving + waiting[station] + energy[buses[station]]

    expected = [min(by_way_of(station, *ends) for station in range(4)) for *ends, _ in trips]
    assert search(demand, demand.listed, cost).cost == pytest.approx(expected)
    flow = link_flow(all_or_nothing(demand, cost), len(cost))
    assert flow @ cost == pytest.approx(vehicles @ expected)
    assert flow[-6:-2].sum() == pytest.approx(vehicles.sum())
    assert flow[-2:] == pytest.approx(np.bincount(buses, flow[-6:-2]))


THREE_ROADS = problem([(0, 1, 1, 0), (0, 1, 2, 0), (0, 1, 3, 0)], [(0, 1, 10)])


def test_only_a_cheaper_route_is_added_and_unused_ones_are_dropped():
    demand = THREE_ROADS.demand
    routes = all_or_nothing(demand, np.array([1.0, 2, 3]))

    def extended(routes, *cost):
        return extend(demand, routes, search(demand, routes, np.array(cost, dtype=float)))

    assert extended(routes, 2, 2, 2).links.tolist() == [0]
    with_second = extended(routes, 3, 1, 2)
    assert (with_second.links.tolist(), with_second.flow.tolist()) == ([0, 1], [10, 0])
    assert extended(with_second, 3, 2, 1).links.tolist() == [0, 2]


def test_listed_routes_are_the_only_choices():
    one = np.array([0]), np.array([LISTED]), np.array([10.0])
    demand = Demand.of(THREE_ROADS.demand.graph, *one, [(0, [2]), (0, [1])])
    assert link_flow(all_or_nothing(demand, np.array([1.0, 2, 3])), 3).tolist() == [0, 10, 0]


def test_the_relative_gap():
    flow = np.array([4.0, 6.0])
    assert relative_gap(flow, np.array([1.0, 2.0]), 10) == pytest.approx(6 / 16)
    assert relative_gap(flow, np.zeros(2), 0) == 0
    assert np.isnan(relative_gap(flow, np.array([1.0, np.nan]), 10))

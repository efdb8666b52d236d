"""Frank-Wolfe's linear oracle: each pair's cheapest route at given link costs."""

from typing import NamedTuple

import numpy as np

from market_sim._jit import in_parallel, inlined, kernel
from market_sim._types import Floats, Ints
from market_sim.roads.network import NO_LINK, Graph
from market_sim.roads.routes import LISTED, Demand, Routes

_ROUNDING = 1e-14  # a route must be cheaper by more than this share to count as new
_WORTH_THREADS = 100_000  # origins times arcs; a smaller search is quicker on one thread


class Cheapest(NamedTuple):
    """What a search found."""

    cost: Floats  # by pair; infinite where there is no route
    new_length: Ints  # the cheapest route's number of links, or -1 if a known one is as cheap
    last_arc: Ints  # by origin and vertex: the shortest-path trees


def search(demand: Demand, routes: Routes, cost: Floats) -> Cheapest:
    """Find each pair's cheapest route, and whether it beats the `routes` that the pair uses.

    Each origin's shortest-path tree is grown by itself, so threads do not change the result.
    """
    graph, sources, first_pair, sink, _, _ = demand
    found = Cheapest(
        np.empty(len(sink)),
        np.empty(len(sink), dtype=np.int64),
        np.empty((len(sources), len(graph.first_arc) - 1), dtype=np.int32),
    )

    def work(first: int, stop: int) -> None:
        _search(graph, sources, first_pair, sink, routes, cost, found, first, stop)

    in_parallel(work, len(sources), len(sources) * len(graph.head) > _WORTH_THREADS)
    return found


def extend(demand: Demand, routes: Routes, found: Cheapest) -> Routes:
    """Drop unused routes, unless they are listed, and add the cheaper ones, with no flow yet."""
    return Routes(*_extend(demand.graph, demand.first_pair, demand.sink, routes, found))


def all_or_nothing(demand: Demand, cost: Floats) -> Routes:
    """Send every pair's whole volume along its cheapest route."""
    routes = extend(demand, demand.listed, search(demand, demand.listed, cost))
    _load_cheapest(routes, demand.volume, cost)
    return routes


def relative_gap(flow: Floats, cost: Floats, least_total: float) -> float:
    """The share of their total cost that drivers would save on their cheapest routes."""
    total = float(flow @ cost)
    return max(total - least_total, 0.0) / total if total != 0 else 0.0


@inlined
def route_cost(first_link: Ints, links: Ints, cost: Floats, route: int) -> float:
    total = 0.0
    for position in range(first_link[route], first_link[route + 1]):
        total += cost[links[position]]
    return total


@kernel
def _dijkstra(
    graph: Graph, arc_cost: Floats, source: int, distance: Floats, last_arc: Ints
) -> None:
    """Fill in `distance` and `last_arc`. The binary heap skips outdated entries."""
    first_arc, _, head, _ = graph
    heap_distance, heap_vertex = np.empty(len(head) + 2), np.empty(len(head) + 2, dtype=np.int32)
    distance[:] = np.inf
    last_arc[:] = -1
    distance[source] = heap_distance[0] = 0.0
    heap_vertex[0] = source
    size = 1
    while size:
        reached, vertex = heap_distance[0], heap_vertex[0]
        size -= 1
        hole, child = 0, 1
        while child < size:
            child += heap_distance[child + 1] < heap_distance[child]
            if heap_distance[size] <= heap_distance[child]:
                break
            heap_distance[hole], heap_vertex[hole] = heap_distance[child], heap_vertex[child]
            hole, child = child, 2 * child + 1
        heap_distance[hole], heap_vertex[hole] = heap_distance[size], heap_vertex[size]
        if reached > distance[vertex]:
            continue
        for arc in range(first_arc[vertex], first_arc[vertex + 1]):
            target, via_arc = head[arc], reached + arc_cost[arc]
            if via_arc < distance[target]:
                distance[target], last_arc[target] = via_arc, arc
                if first_arc[target] == first_arc[target + 1]:
                    continue  # a dead end needs no visit
                hole = size
                size += 1
                while hole and heap_distance[(hole - 1) >> 1] > via_arc:
                    parent = (hole - 1) >> 1
                    heap_distance[hole], heap_vertex[hole] = (
                        heap_distance[parent],
                        heap_vertex[parent],
                    )
                    hole = parent
                heap_distance[hole], heap_vertex[hole] = via_arc, target


@kernel
def _search(
    graph: Graph,
    sources: Ints,
    first_pair: Ints,
    sink: Ints,
    routes: Routes,
    cost: Floats,
    found: Cheapest,
    first: int,
    stop: int,
) -> None:
    first_arc, tail, _, arc_link = graph
    first_route, first_link, links, flow = routes
    least, new_length, trees = found
    arc_cost = np.zeros(len(tail))
    for arc in range(len(tail)):
        if arc_link[arc] != NO_LINK:
            arc_cost[arc] = cost[arc_link[arc]]
    distance = np.empty(len(first_arc) - 1)
    for origin in range(first, stop):
        last_arc = trees[origin]
        grown = False
        for pair in range(first_pair[origin], first_pair[origin + 1]):
            known = np.inf
            for route in range(first_route[pair], first_route[pair + 1]):
                if flow[route] > 0 or sink[pair] == LISTED:
                    known = min(known, route_cost(first_link, links, cost, route))
            least[pair], new_length[pair] = known, -1
            if sink[pair] == LISTED:
                continue
            if not grown:
                _dijkstra(graph, arc_cost, sources[origin], distance, last_arc)
                grown = True
            if distance[sink[pair]] < known * (1 - _ROUNDING):
                length, arc = 0, last_arc[sink[pair]]
                while arc >= 0:
                    length += arc_link[arc] != NO_LINK
                    arc = last_arc[tail[arc]]
                least[pair], new_length[pair] = distance[sink[pair]], length


@kernel
def _extend(
    graph: Graph, first_pair: Ints, sink: Ints, routes: Routes, found: Cheapest
) -> tuple[Ints, Ints, Ints, Floats]:
    _, tail, _, arc_link = graph
    old_first_route, old_first_link, old_links, old_flow = routes
    _, new_length, trees = found
    most_routes, most_links = len(old_flow), len(old_links)
    for length in new_length:
        most_routes += length >= 0
        most_links += max(length, 0)
    first_route = np.zeros(len(sink) + 1, dtype=np.int64)
    first_link = np.zeros(most_routes + 1, dtype=np.int64)
    links, flow = np.empty(most_links, dtype=np.int32), np.zeros(most_routes)
    count = filled = 0
    for origin in range(len(first_pair) - 1):
        for pair in range(first_pair[origin], first_pair[origin + 1]):
            for route in range(old_first_route[pair], old_first_route[pair + 1]):
                if old_flow[route] > 0 or sink[pair] == LISTED:
                    for position in range(old_first_link[route], old_first_link[route + 1]):
                        links[filled] = old_links[position]
                        filled += 1
                    flow[count] = old_flow[route]
                    count += 1
                    first_link[count] = filled
            if new_length[pair] >= 0:
                arc = trees[origin, sink[pair]]
                while arc >= 0:
                    if arc_link[arc] != NO_LINK:
                        links[filled] = arc_link[arc]
                        filled += 1
                    arc = trees[origin, tail[arc]]
                count += 1
                first_link[count] = filled
            first_route[pair + 1] = count
    return first_route, first_link[: count + 1], links[:filled], flow[:count]


@kernel
def _load_cheapest(routes: Routes, volume: Floats, cost: Floats) -> None:
    first_route, first_link, links, flow = routes
    for pair in range(len(volume)):
        cheapest, least = -1, np.inf
        for route in range(first_route[pair], first_route[pair + 1]):
            its_cost = route_cost(first_link, links, cost, route)
            if its_cost < least:
                cheapest, least = route, its_cost
        if cheapest >= 0:
            flow[cheapest] = volume[pair]

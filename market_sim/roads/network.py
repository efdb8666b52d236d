"""Road networks, and the graph on which routes are searched."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from market_sim._types import Bools, Floats, Ints
from market_sim.roads.costs import LinkCosts

NO_LINK = -1


@dataclass(frozen=True, eq=False)
class Roads:
    nodes: tuple[str, ...]
    start: Ints
    end: Ints
    costs: LinkCosts
    is_zone: Bools  # trips begin and end at a zone, but none passes through
    coordinates: Floats | None = None

    @cached_property
    def position(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.nodes)}


class Graph(NamedTuple):
    """Arcs, sorted by the vertex that they leave, which is their tail.

    An arc costs what its `link` costs, or nothing if that is NO_LINK. Arcs may share a link.
    """

    first_arc: Ints
    tail: Ints
    head: Ints
    link: Ints


class SearchGraph(NamedTuple):
    """The graph, and the vertex at which a trip to each road node ends. Node i starts at i."""

    graph: Graph
    arrival: Ints
    charged_arrival: Ints


def search_graph(roads: Roads, station_node: Ints, station_bus: Ints) -> SearchGraph:
    """Lay the roads out twice, before and after charging, and join the layers at the stations.

    Links are numbered roads first, then stations, then buses: charging passes a station's link
    (its queue) and its bus's link (the price of energy). Each zone is split into a vertex that
    is only left and one that is only entered, so no route can pass through it.
    """
    nodes, links, stations = len(roads.nodes), len(roads.start), len(station_node)
    zones = np.flatnonzero(roads.is_zone)
    arrival = np.arange(nodes)
    arrival[zones] = nodes + np.arange(len(zones))
    layer = nodes + len(zones)

    tail = np.concatenate([roads.start, zones])
    head = np.concatenate([arrival[roads.end], arrival[zones]])
    link = np.concatenate([np.arange(links), np.full(len(zones), NO_LINK)])
    vertices = layer
    if stations:
        at_zone = np.flatnonzero(roads.is_zone[station_node])
        station = np.concatenate([np.arange(stations), at_zone])
        stop = np.concatenate([station_node, arrival[station_node[at_zone]]])
        # Each stop has a vertex of its own, between the station's link and the bus's.
        plug = 2 * layer + np.arange(len(stop))
        tail = np.concatenate([tail, layer + tail, stop, plug])
        head = np.concatenate([head, layer + head, plug, layer + stop])
        link = np.concatenate(
            [link, link, links + station, links + stations + station_bus[station]]
        )
        vertices = 2 * layer + len(stop)

    order = np.argsort(tail, kind="stable")
    first_arc = np.searchsorted(tail[order], np.arange(vertices + 1))
    arrays = (first_arc, tail[order], head[order], link[order])
    return SearchGraph(Graph(*(a.astype(np.int32) for a in arrays)), arrival, layer + arrival)

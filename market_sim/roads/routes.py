"""Who travels where, and the routes that they use, as flat arrays for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from market_sim._jit import kernel
from market_sim._types import Floats, Ints
from market_sim.roads.network import Graph

LISTED = -1  # the sink of a pair that keeps to its listed routes


class Routes(NamedTuple):
    """The routes of pair p are those from `first_route[p]` up to `first_route[p + 1]`.

    In the same way `first_link` says where each route's links begin in `links`.
    """

    first_route: Ints
    first_link: Ints
    links: Ints
    flow: Floats

    @classmethod
    def listed(cls, pairs: int, routes: Sequence[tuple[int, Sequence[int]]] = ()) -> "Routes":
        """Unused routes, from (pair, links) entries."""
        ordered = sorted(routes, key=lambda route: route[0])
        return cls(
            np.searchsorted([pair for pair, _ in ordered], np.arange(pairs + 1)).astype(np.int64),
            np.cumsum([0, *(len(links) for _, links in ordered)], dtype=np.int64),
            np.array([link for _, links in ordered for link in links], dtype=np.int32),
            np.zeros(len(ordered)),
        )

    def pair(self) -> Ints:
        """The pair of each route."""
        return np.repeat(np.arange(len(self.first_route) - 1), np.diff(self.first_route))

    def incidence(self, links: int) -> sp.csc_array:
        """How often each route (a column) passes each link."""
        entries = (np.ones(len(self.links)), self.links.copy(), self.first_link.copy())
        matrix = sp.csc_array(entries, shape=(links, len(self.flow)))
        matrix.sum_duplicates()
        return matrix


class Demand(NamedTuple):
    """Origin-destination pairs, sorted by origin.

    The pairs that start at the vertex `sources[o]` are those from `first_pair[o]` up to
    `first_pair[o + 1]`. A pair's `sink` is the vertex at which it ends, or LISTED.
    """

    graph: Graph
    sources: Ints
    first_pair: Ints
    sink: Ints
    volume: Floats
    listed: Routes

    @classmethod
    def of(
        cls,
        graph: Graph,
        source: Ints,
        sink: Ints,
        volume: Floats,
        listed: Sequence[tuple[int, Sequence[int]]] = (),
    ) -> "Demand":
        """Index pairs that are already sorted by `source`."""
        sources, first = np.unique(source, return_index=True)
        return cls(
            graph,
            sources.astype(np.int64),
            np.append(first, len(source)).astype(np.int64),
            sink.astype(np.int64),
            volume.astype(float),
            Routes.listed(len(source), listed),
        )


@kernel
def link_flow(routes: Routes, links: int) -> Floats:
    _, first_link, route_links, route_flow = routes
    flow = np.zeros(links)
    for route in range(len(route_flow)):
        for position in range(first_link[route], first_link[route + 1]):
            flow[route_links[position]] += route_flow[route]
    return flow

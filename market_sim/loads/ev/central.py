"""An EV fleet inside a central program: Newton's method over routes that are found as needed."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from market_sim._reductions import totals
from market_sim._types import Bools, Floats
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.ev.fleet import Fleet
from market_sim.loads.protocol import PriceSignal, Response
from market_sim.roads.costs import LinkCosts
from market_sim.roads.oracle import all_or_nothing, extend, relative_gap, search
from market_sim.roads.routes import LISTED, link_flow
from market_sim.solvers import Solution, sparse

_ROUNDING = 2e-14
_DUST = 1e-13  # the share of a pair's volume below which a route's flow is the solver's noise


class RouteModel:
    """Minimises the Beckmann potential of `costs`.

    The variables are the flows on the routes of pairs that have a choice, then the changes of
    flow on the links that these touch. A route enters by how it differs from its pair's busiest
    one, which keeps the program sparse.
    """

    exact = False

    def __init__(
        self, fleet: Fleet, costs: LinkCosts, describe: Callable[[Floats], Response]
    ) -> None:
        self._fleet, self._costs, self._describe = fleet, costs, describe
        self._unpriced = fleet.with_energy_bill(costs, PriceSignal.flat(np.zeros(fleet.bus_count)))
        self._routes = all_or_nothing(fleet.demand, self._unpriced.base)
        self._flow = link_flow(self._routes, len(self._unpriced.base))

    def model(self) -> tuple[ConvexProgram, Floats]:
        fleet, routes, flow = self._fleet, self._routes, self._flow
        pair, volume = routes.pair(), fleet.demand.volume
        self._open = np.flatnonzero(np.diff(routes.first_route)[pair] > 1)
        busiest = np.lexsort((-routes.flow, pair))[routes.first_route[:-1]]
        incidence = routes.incidence(len(flow))
        difference = incidence[:, self._open] - incidence[:, busiest[pair[self._open]]]
        self._difference = difference = sp.csr_array(difference)

        present, slope = routes.flow[self._open], self._unpriced.slope(flow)
        curved = np.flatnonzero((slope > 0) & (np.diff(difference.indptr) > 0))
        pairs, row = np.unique(pair[self._open], return_inverse=True)
        choices, size = len(present), len(present) + len(curved)
        changes = np.arange(choices, size)
        touching, charging = difference[curved].tocoo(), difference[-fleet.bus_count :].tocoo()
        point = np.concatenate([present, np.zeros(len(curved))])
        widest = np.zeros(len(curved))
        np.maximum.at(widest, touching.coords[0], volume[pair[self._open]][touching.coords[1]])
        program = ConvexProgram(
            load=sparse((fleet.bus_count, size), (*charging.coords, fleet.energy * charging.data)),
            load_offset=fleet.energy * (flow[-fleet.bus_count :] - charging.tocsr() @ present),
            cost=self.gradient(point),
            hessian=sparse((size, size), (changes, changes, slope[curved])),
            matrix=sparse(
                (len(curved) + len(pairs), size),
                (*touching.coords, touching.data),
                (np.arange(len(curved)), changes, -1.0),
                (len(curved) + row, np.arange(choices), 1.0),
            ),
            rhs=np.concatenate([touching.tocsr() @ present, volume[pairs]]),
            lower=np.repeat([0.0, -np.inf], [choices, len(curved)]),
            scale=np.concatenate([volume[pair[self._open]], widest]),
        )
        return program, point

    def gradient(self, x: Floats) -> Floats:
        choices = len(self._open)
        flow = self._flow + self._difference @ (x[:choices] - self._routes.flow[self._open])
        by_route = self._difference.T @ self._unpriced.cost(flow)
        return np.concatenate([by_route, np.zeros(len(x) - choices)])

    def advance(self, solution: Solution, price: Floats) -> float:
        demand, routes = self._fleet.demand, self._routes
        pair = routes.pair()
        routes.flow[self._open] = solution.x[: len(self._open)]
        routes.flow[routes.flow < _DUST * demand.volume[pair]] = 0.0
        routes.flow[:] *= (demand.volume / totals(pair, routes.flow, len(demand.volume)))[pair]
        self._flow = flow = link_flow(routes, len(self._flow))
        cost = self._fleet.with_energy_bill(self._costs, PriceSignal.flat(price)).cost(flow)
        found = search(demand, routes, cost)
        self._routes = extend(demand, routes, found)
        gap = relative_gap(flow, cost, float(found.cost @ demand.volume))
        return max(gap - _ROUNDING, 0.0) / self._fleet.electric_share

    def response(self) -> Response:
        return self._describe(self._flow)


def charging_envelope(fleet: Fleet) -> ConvexProgram:
    """The possible loads: EVs that can reach the same buses form a group, split freely."""
    vehicles = fleet.trips.vehicles[fleet.trips.electric]
    reach = np.packbits(_reachable_buses(fleet), axis=1)
    patterns, group = np.unique(reach, axis=0, return_inverse=True)
    row, bus = np.nonzero(np.unpackbits(patterns, axis=1))
    choice = np.arange(len(row))
    return ConvexProgram(
        load=sparse((fleet.bus_count, len(row)), (bus, choice, fleet.energy)),
        cost=0.0,
        matrix=sparse((len(patterns), len(row)), (row, choice, 1.0)),
        rhs=totals(group.ravel(), vehicles, len(patterns)),
        scale=max(vehicles.sum(), 1e-9) / fleet.bus_count,
    )


def _reachable_buses(fleet: Fleet) -> Bools:
    """For each pair of EVs, the buses at which it can charge on the way."""
    demand, electric = fleet.demand, fleet.trips.electric
    graph, first_bus = demand.graph, len(fleet.costs.base)
    reach = np.zeros((len(electric), fleet.bus_count), dtype=bool)
    listed = demand.listed
    reach[listed.pair(), listed.links[listed.first_link[1:] - 1] - first_bus] = True
    free = np.flatnonzero(electric & (demand.sink != LISTED))
    vertices = len(graph.first_arc) - 1
    forward = sp.csr_array(sparse((vertices, vertices), (graph.tail, graph.head, 1.0)))
    backward = sp.csr_array(forward.T)

    def within_reach(arcs: sp.csr_array, vertex: int) -> Bools:
        found = np.zeros(vertices, dtype=bool)
        found[breadth_first_order(arcs, vertex, return_predecessors=False)] = True
        return found

    for arc in np.flatnonzero(graph.link >= first_bus) if len(free) else ():
        before = within_reach(backward, graph.tail[arc])[fleet.trips.origin[free]]
        after = within_reach(forward, graph.head[arc])[demand.sink[free]]
        reach[free, graph.link[arc] - first_bus] |= before & after
    return reach[electric]

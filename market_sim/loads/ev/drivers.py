"""Drivers who know only what they remember, and choose a route and a station by logit."""

import numpy as np

from market_sim._types import Floats
from market_sim.loads.ev.fleet import Fleet
from market_sim.loads.protocol import Response
from market_sim.loads.system import LearningModel
from market_sim.roads.oracle import extend, search
from market_sim.roads.routes import LISTED, Routes


class Drivers:
    """Every driver hears of every road's cost, so a route's remembered cost is the sum of its
    links'. On the first day they expect the roads to be empty."""

    def __init__(self, fleet: Fleet, charges: Floats, model: LearningModel) -> None:
        self._fleet, self._charges, self.model = fleet, charges, model
        self._costs = fleet.costs.plus(charges)
        self._remembered = self._costs.cost(np.zeros(len(charges)))
        self._remember_routes(fleet.demand.listed)

    def drive(self, price: Floats) -> Response:
        fleet, memory = self._fleet, self.model.memory
        # Every EV charges once, so the lowest price can go; the search needs no negative cost.
        cost = np.concatenate([self._remembered, fleet.energy * (price - price.min())])
        self._explore(cost)
        flow = self._incidence @ self._choose(cost @ self._incidence)
        experienced = self._costs.cost(flow[: len(self._charges)])
        self._remembered = memory * self._remembered + (1 - memory) * experienced
        return fleet.describe(flow, self._charges)

    def _explore(self, cost: Floats) -> None:
        """Add each pair's best route through each station, if it beats those that are known."""
        demand, routes = self._fleet.demand, self._routes
        stations = np.arange(len(self._fleet.roads.start), len(self._charges))
        may_explore = demand.sink != LISTED
        if not may_explore[self._fleet.trips.electric].any():
            # Only vehicles that do not charge can find new routes, and one search serves them.
            stations_to_try = stations[:1] if may_explore.any() else stations[:0]
        else:
            stations_to_try = stations
        for station in stations_to_try:
            others_closed = cost.copy()
            others_closed[stations[stations != station]] = np.inf
            found = search(demand, routes, others_closed)
            if (found.new_length >= 0).any():
                routes = extend(demand, routes, found)
                routes.flow[:] = 1.0  # the oracle drops routes that nobody uses
        if routes is not self._routes:
            self._remember_routes(routes)

    def _remember_routes(self, routes: Routes) -> None:
        self._routes, pair = routes, routes.pair()
        self._incidence = routes.incidence(len(self._charges) + self._fleet.bus_count)
        # The choice is drawn from a table with a row for each pair. A pair's routes stand at the
        # end of its row, because the draw gives any rounding error to the last column.
        self._table_cells = pair, np.arange(len(pair)) - routes.first_route[pair + 1]
        self._table_shape = len(routes.first_route) - 1, np.diff(routes.first_route).max(initial=1)

    def _choose(self, cost: Floats) -> Floats:
        """Vehicles an hour on each route. A fraction of a vehicle drives on that share of days."""
        dispersion, _, hours, rng = self.model
        table = np.full(self._table_shape, np.inf)
        table[self._table_cells] = cost
        extra_cost = table - table.min(axis=1, keepdims=True)
        with np.errstate(over="ignore"):
            weights = np.exp(-extra_cost / dispersion) if dispersion else 1.0 * (extra_cost == 0)
        vehicles = (hours * self._fleet.demand.volume + rng.random(len(table))).astype(np.int64)
        drawn = rng.multinomial(vehicles, weights / weights.sum(axis=1, keepdims=True))
        return drawn[self._table_cells] / hours

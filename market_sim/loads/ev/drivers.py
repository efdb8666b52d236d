"""Drivers who know only what they remember, and choose a route and a station by logit."""

import numpy as np

from market_sim._types import Floats
from market_sim.loads.ev.fleet import Fleet
from market_sim.loads.protocol import Response
from market_sim.loads.system import LearningModel
from market_sim.roads.oracle import extend, search
from market_sim.roads.routes import LISTED, Routes


class Drivers:
    """All hear of every road's cost, so memories of links stand for those of routes. They begin
    with empty roads."""

    def __init__(self, fleet: Fleet, charges: Floats, model: LearningModel) -> None:
        self._fleet, self._charges, self.model = fleet, charges, model
        self._costs = fleet.costs.plus(charges)
        self._remembered = self._costs.cost(np.zeros(len(charges)))
        self._know(fleet.demand.listed)

    def drive(self, price: Floats) -> Response:
        fleet, memory = self._fleet, self.model.memory
        # Every EV charges once, so the lowest price can go; the search needs no negative cost.
        cost = np.concatenate([self._remembered, fleet.energy * (price - price.min())])
        self._explore(cost)
        flow = self._incidence @ self._choose(cost @ self._incidence)
        met = self._costs.cost(flow[: len(self._charges)])
        self._remembered = memory * self._remembered + (1 - memory) * met
        return fleet.describe(flow, self._charges)

    def _explore(self, cost: Floats) -> None:
        """Add each pair's best route through each station, if it beats those that are known."""
        demand, routes = self._fleet.demand, self._routes
        stations = np.arange(len(self._fleet.roads.start), len(self._charges))
        growing = demand.sink != LISTED
        for station in stations[
            : None if growing[self._fleet.trips.electric].any() else int(growing.any())
        ]:
            only = cost.copy()
            only[stations[stations != station]] = np.inf
            if ((found := search(demand, routes, only)).new_length >= 0).any():
                routes = extend(demand, routes, found)
                routes.flow[:] = 1.0  # the oracle drops routes that nobody uses
        if routes is not self._routes:
            self._know(routes)

    def _know(self, routes: Routes) -> None:
        self._routes, pair = routes, routes.pair()
        self._incidence = routes.incidence(len(self._charges) + self._fleet.bus_count)
        # A pair's routes end its row, since the draw gives what rounding leaves to the last.
        self._places = pair, np.arange(len(pair)) - routes.first_route[pair + 1]
        self._shape = len(routes.first_route) - 1, np.diff(routes.first_route).max(initial=1)

    def _choose(self, cost: Floats) -> Floats:
        """Vehicles an hour on each route. A part of a vehicle drives on that share of days."""
        dispersion, _, hours, rng = self.model
        table = np.full(self._shape, np.inf)
        table[self._places] = cost
        dearer = table - table.min(axis=1, keepdims=True)
        with np.errstate(over="ignore"):
            weights = np.exp(-dearer / dispersion) if dispersion else 1.0 * (dearer == 0)
        vehicles = (hours * self._fleet.demand.volume + rng.random(len(table))).astype(np.int64)
        drawn = rng.multinomial(vehicles, weights / weights.sum(axis=1, keepdims=True))
        return drawn[self._places] / hours

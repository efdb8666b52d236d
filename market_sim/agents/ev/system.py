"""EV drivers as a load system: their user equilibrium (14) at the posted prices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from market_sim._types import Floats, largest, totals
from market_sim.agents.convex import CentralModel, ConvexProgram
from market_sim.agents.ev.central import RouteModel, charging_envelope
from market_sim.agents.ev.fleet import Fleet, used_flow
from market_sim.agents.protocol import Objective, PriceSignal, Residual, Response
from market_sim.agents.system import LoadSystem
from market_sim.roads.assignment import equilibrate
from market_sim.roads.costs import LinkCosts
from market_sim.roads.oracle import search

_MOST_STEPS = {"pairwise": 50, "classic": 1000, "biconjugate": 1000}
_ROUNDING = 1e-14
_CENTRAL_PAIRS = 5000  # beyond this the central program takes minutes


@dataclass(frozen=True, eq=False)
class EVSystem(LoadSystem):
    buses: tuple[str, ...]
    fleet: Fleet
    charges: Floats  # $ a vehicle: road tolls, then station fees
    method: str = "pairwise"
    steps_per_round: int | None = None

    kind = "ev"

    def respond(self, signal: PriceSignal) -> Response:
        fleet = self.fleet
        costs = fleet.with_energy_bill(fleet.costs.plus(self.charges), signal)
        start = signal.previous.state if signal.previous else None
        # A steep curve swells the link costs that the gap is relative to, but nobody's real bill.
        swelling = 1.0
        if signal.previous and start:
            bill = signal.previous.disutility + np.abs(signal.price) @ signal.previous.load_mw
            swelling = max(1.0, start.flow @ costs.cost(start.flow) / max(bill, 1e-300))
        found = equilibrate(
            fleet.demand,
            costs,
            method=self.method,
            gap=max(signal.tolerance / swelling, _ROUNDING),
            max_iterations=self.steps_per_round or _MOST_STEPS[self.method],
            start=start,
        )
        response = fleet.describe(found.last.flow, self.charges)
        error = found.last.gap * swelling
        return replace(response, iterations=found.iterations, error=error, state=found.last)

    def central_model(self, objective: Objective) -> CentralModel:
        fleet = self.fleet
        costs = fleet.costs.marginal() if objective == "welfare" else fleet.costs.plus(self.charges)
        return RouteModel(fleet, costs, lambda flow: fleet.describe(flow, self.charges))

    def central_obstacle(self) -> str | None:
        pairs = len(self.fleet.demand.volume)
        return f"has {pairs:,} origin-destination pairs" if pairs > _CENTRAL_PAIRS else None

    def envelope(self) -> ConvexProgram:
        return charging_envelope(self.fleet)

    def tangent(self, response: Response) -> CentralModel:
        fleet, present = self.fleet, used_flow(response)
        gradient = fleet.costs.marginal().cost(present)

        def change(flow: Floats) -> Response:
            used, charging = np.split(flow, [len(present)])
            return Response(fleet.energy * charging, potential=float(gradient @ (used - present)))

        return RouteModel(fleet, LinkCosts.of(gradient), change)

    def residuals(self, response: Response, price: Floats) -> list[Residual]:
        fleet, used = self.fleet, used_flow(response)
        roads, trips, nodes = fleet.roads, fleet.trips, len(fleet.roads.nodes)
        on_road, at_station = np.split(used, [len(roads.start)])
        charging = totals(fleet.stations.bus, at_station, fleet.bus_count)
        electric = float(trips.vehicles[trips.electric].sum())
        lost = (
            totals(roads.end, on_road, nodes)
            - totals(roads.start, on_road, nodes)
            + totals(trips.origin, trips.vehicles, nodes)
            - totals(trips.destination, trips.vehicles, nodes)
        )
        unaccounted = np.concatenate([lost, np.minimum(used, 0), [at_station.sum() - electric]])

        flow = np.concatenate([used, charging])
        costs = fleet.with_energy_bill(fleet.costs.plus(self.charges), PriceSignal.flat(price))
        cost = costs.cost(flow)
        least = search(fleet.demand, fleet.demand.listed, cost).cost @ fleet.demand.volume
        spending = float(used @ cost[: len(used)] + fleet.energy * charging @ np.abs(price))
        return [
            Residual.of("vehicles accounted for", unaccounted, "vehicles", trips.vehicles.sum()),
            Residual.of(
                "load matches charging",
                response.load_mw - fleet.energy * charging,
                "MW",
                fleet.energy * electric,
            ),
            Residual.of("drivers' gain from switching", flow @ cost - least, "$", spending),
        ]

    def differences(self, ours: Response, theirs: Response) -> list[Residual]:
        """Link flows are unique only so far as they move the links' costs."""
        flow, other = used_flow(ours), used_flow(theirs)
        cost = self.fleet.costs.cost(flow)
        felt = np.abs(cost - self.fleet.costs.cost(other)) / largest(cost, 1e-12)
        return [
            Residual.where_it_matters("link flows", flow - other, "vehicles", largest(flow), felt)
        ]

    def charges_paid(self, response: Response) -> float:
        return float(used_flow(response) @ self.charges)

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        """Each driver pays the delay that they cause to the others."""
        flow = used_flow(optimum)
        tolls, fees = np.split(flow * self.fleet.costs.slope(flow), [len(self.fleet.roads.start)])
        return {"links": np.maximum(tolls, 0.0), "stations": np.maximum(fees, 0.0)}

    def with_charges(self, charges: Mapping[str, Floats]) -> "EVSystem":
        return replace(self, charges=np.concatenate([charges["links"], charges["stations"]]))

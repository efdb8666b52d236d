"""Plain traffic assignment, from a TNTP network and trip table."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from market_sim.errors import InputError, unknown
from market_sim.formats import tntp
from market_sim.formats.files import read_bytes
from market_sim.formats.strict_json import plain
from market_sim.roads.assignment import METHODS, FrankWolfeRun, equilibrate
from market_sim.roads.building import (
    build_roads,
    refuse_overflow,
    refuse_stranded,
    tntp_costs,
    trip_pairs,
)
from market_sim.roads.network import Roads, search_graph
from market_sim.roads.routes import Demand

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Assignment:
    """A user equilibrium, in the units of its files."""

    _roads: Roads
    _run: FrankWolfeRun
    converged: bool

    @property
    def objective(self) -> float:
        """The Beckmann potential."""
        return self._roads.costs.beckmann(self._run.last.flow)

    @property
    def gap(self) -> float:
        """The share of their total cost that drivers would save on their cheapest routes."""
        return self._run.last.gap

    @property
    def iterations(self) -> int:
        return self._run.iterations

    @property
    def seconds(self) -> float:
        """The time spent solving, without reading the files."""
        return self._run.trace[-1][1]

    @property
    def links(self) -> "pd.DataFrame":
        """Each link's ends, flow and cost, in the file's order."""
        import pandas as pd

        roads, flow = self._roads, self._run.last.flow
        ends = {"from": np.array(roads.nodes)[roads.start], "to": np.array(roads.nodes)[roads.end]}
        return pd.DataFrame({**ends, "flow": flow, "cost": roads.costs.cost(flow)})

    @property
    def history(self) -> "pd.DataFrame":
        """The gap and the time after each iteration."""
        import pandas as pd

        return pd.DataFrame(self._run.trace, columns=["gap", "seconds"]).rename_axis("iteration")

    def to_dict(self) -> dict[str, Any]:
        figures = {key: getattr(self, key) for key in ("objective", "gap", "iterations", "seconds")}
        return plain({"status": "converged" if self.converged else "not_converged", **figures})


def assign(
    network: str | PathLike[str],
    trips: str | PathLike[str],
    *,
    gap: float = 1e-10,
    method: str = "pairwise",
    max_iterations: int = 1000,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
) -> Assignment:
    """Find the user equilibrium of a TNTP network, with no grid and no charging.

    The weights turn tolls and lengths into time; they default to the file's tags, or to zero.
    """
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    amounts = {"gap": gap, "toll weight": toll_weight, "distance weight": distance_weight}
    for name, amount in {**amounts, "iteration limit": max_iterations}.items():
        if amount is not None and not 0 <= amount < 1e30:
            raise InputError(f"the {name} should be a number from 0 up, not {amount}")
    network_file = tntp.read_network(read_bytes(Path(network)), str(network))
    trips_file = tntp.read_trips(read_bytes(Path(trips)), str(trips))
    table = trips_file.table
    tolls, distance = network_file.generalised(toll_weight, distance_weight, trips_file)
    roads = build_roads(
        network_file.links, tntp_costs(network_file, tolls + distance), network_file.first_thru_node
    )
    origin, destination, vehicles = trip_pairs(table, roads)
    no_stations = np.empty(0, dtype=np.intp)
    graph, arrival, _ = search_graph(roads, no_stations, no_stations)
    demand = Demand.of(graph, origin, arrival[destination], vehicles)

    def trip(pair: int) -> str:
        return f"from {roads.nodes[origin[pair]]} to {roads.nodes[destination[pair]]}"

    refuse_overflow(network_file.links, roads.costs, vehicles.sum())
    refuse_stranded(demand, len(roads.start), table.label, trip)
    run = equilibrate(demand, roads.costs, method=method, gap=gap, max_iterations=max_iterations)
    return Assignment(roads, run, run.last.gap <= gap)

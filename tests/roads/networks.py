"""Small road networks, and their equilibria by Clarabel and HiGHS called directly."""

from typing import NamedTuple

import clarabel
import highspy
import numpy as np
import scipy.sparse as sp

from market_sim.roads.assignment import equilibrate
from market_sim.roads.costs import LinkCosts
from market_sim.roads.network import Roads, search_graph
from market_sim.roads.routes import Demand

NO_STATIONS = np.empty(0, dtype=int)


class Problem(NamedTuple):
    roads: Roads
    trips: list  # of (origin, destination, vehicles), sorted by origin

    @property
    def demand(self):
        graph, arrival, _ = search_graph(self.roads, NO_STATIONS, NO_STATIONS)
        origin, destination, vehicles = map(np.array, zip(*self.trips))
        return Demand.of(graph, origin, arrival[destination], vehicles)

    def solve(self, method="pairwise", gap=1e-12, max_iterations=5000, start=None, costs=None):
        options = {"method": method, "gap": gap, "max_iterations": max_iterations, "start": start}
        return equilibrate(self.demand, costs or self.roads.costs, **options)


def problem(links, trips, zones=()):
    """Each link is (from, to, base, delay), and perhaps capacity and power after those."""
    rows = [(*link, *(1.0, 1.0)[len(link) - 4 :]) for link in links]
    start, end, *costs = map(np.array, zip(*rows))
    nodes = np.arange(max(start.max(), end.max()) + 1)
    link_costs = LinkCosts.of(*(column.astype(float) for column in costs))
    roads = Roads(tuple(map(str, nodes)), start, end, link_costs, np.isin(nodes, zones))
    return Problem(roads, sorted(trips))


def drawn(seed, money=1.0, vehicles=1.0, power=1.0):
    """A ring with chords, some of them parallel, free of cost, or of constant cost."""
    rng, nodes = np.random.default_rng(seed), 8
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [tuple(pair) for pair in rng.integers(nodes, size=(14, 2))]
    ends += ends[:2]
    links = [
        (*pair, money * rng.choice([0, 1, 2, 5]), money * rng.choice([0, 1, 3, 7]), vehicles, power)
        for pair in ends
    ]
    pairs = {tuple(rng.choice(nodes, 2, replace=False)) for _ in range(8)}
    return problem(links, [(*pair, vehicles * rng.uniform(0.2, 2)) for pair in sorted(pairs)])


def _conservation(roads):
    """A row for each node: what flows in, less what flows out."""
    matrix = np.zeros((len(roads.nodes), len(roads.start)))
    np.add.at(matrix, (roads.end, np.arange(len(roads.end))), 1.0)
    np.add.at(matrix, (roads.start, np.arange(len(roads.start))), -1.0)
    return matrix


def _one_vehicle(roads, origin, destination):
    each = np.eye(len(roads.nodes))
    return each[destination] - each[origin]


def beckmann_by_clarabel(network):
    """The least Beckmann objective under linear costs, with one flow for each pair and link."""
    roads, trips = network
    base, delay, capacity, _ = roads.costs
    total = np.tile(np.eye(len(base)), len(trips))
    balance = np.kron(np.eye(len(trips)), _conservation(roads)[1:])
    arriving = np.concatenate([count * _one_vehicle(roads, *ends)[1:] for *ends, count in trips])
    size = total.shape[1]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    solution = clarabel.DefaultSolver(
        sp.csc_matrix(np.triu(total.T @ np.diag(delay / capacity) @ total)),
        base @ total,
        sp.csc_matrix(np.vstack([balance, -np.eye(size)])),
        np.r_[arriving, np.zeros(size)],
        [clarabel.ZeroConeT(len(arriving)), clarabel.NonnegativeConeT(size)],
        settings,
    ).solve()
    assert str(solution.status) == "Solved"
    return solution.obj_val


def least_cost_by_highs(roads, cost, origin, destination):
    """The cheapest route as a linear program, in which only a trip's first link leaves a zone."""
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    closed = roads.is_zone[roads.start] & (roads.start != origin)
    links = np.arange(len(cost), dtype=np.int32)
    model.addVars(len(cost), np.zeros(len(cost)), np.where(closed, 0.0, highspy.kHighsInf))
    model.changeColsCost(len(cost), links, cost)
    for row, arriving in zip(_conservation(roads), _one_vehicle(roads, origin, destination)):
        model.addRow(arriving, arriving, np.count_nonzero(row), links[row != 0], row[row != 0])
    model.run()
    solved = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue() if solved else np.inf

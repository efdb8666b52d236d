"""Road networks and trips, from tables or TNTP files, for EV systems and plain assignment."""

from collections.abc import Callable

import numpy as np

from market_sim._reductions import totals
from market_sim._types import Floats, Ints
from market_sim.errors import InputError, listing
from market_sim.formats import tntp
from market_sim.formats.tables.table import Table
from market_sim.roads.assignment import stranded_pairs
from market_sim.roads.costs import LinkCosts, StatedCosts
from market_sim.roads.network import Roads
from market_sim.roads.routes import Demand

_HIGHEST_COST = 1e120  # products of such costs still fit a float


def build_roads(links: Table, costs: StatedCosts, first_thru_node: float = 0) -> Roads:
    """The nodes are those that links touch. Those numbered below `first_thru_node` are zones."""
    tails, heads = links.require_rows().ids("from"), links.ids("to")
    nodes = tuple(dict.fromkeys(tails + heads))
    position = {node: index for index, node in enumerate(nodes)}
    start, end = (np.array([position[node] for node in ends]) for ends in (tails, heads))
    is_zone = np.array([first_thru_node > 1 and int(node) < first_thru_node for node in nodes])
    return Roads(nodes, start, end, LinkCosts.from_stated(costs), is_zone)


def tntp_costs(network: tntp.NetworkFile, added: Floats, unit_value: float = 1.0) -> StatedCosts:
    """Each link's BPR time plus the time `added`, with each unit of time worth `unit_value`."""
    time, b, capacity, power = map(
        network.links.numbers, ("free_flow_time", "b", "capacity", "power")
    )
    return StatedCosts(
        unit_value * time, b, capacity, power, unit_value * added, np.zeros(len(time))
    )


def table_costs(table: Table, value_of_time: float | None, *, are_roads: bool) -> StatedCosts:
    """Each row's cost in $: from minutes by the BPR formula, or stated in dollars."""
    timed = table.given("minutes")
    for column in ("base", "slope"):
        table.forbid(timed & table.given(column), column, "is in dollars; give it or `minutes`")
    for column in ("capacity", "b"):
        table.forbid(~timed & table.given(column), column, "needs `minutes` beside it")
    if value_of_time is None:
        table.forbid(timed, "minutes", "needs the system's value_of_time, in $ an hour")
    minutes, base, slope = (
        table.numbers(column, 0.0, sign="non-negative") for column in ("minutes", "base", "slope")
    )
    b = table.numbers("b", 0.15, sign="non-negative")
    power = table.numbers("power", 4.0, sign="non-negative")
    capacity = table.numbers("capacity", np.inf, sign="positive", infinite=np.inf)
    congestible = timed & (b > 0) & (minutes > 0) & (are_roads | table.given("b"))
    table.forbid(congestible & ~table.given("capacity"), "capacity", "is missing")
    return StatedCosts(
        free_flow=minutes * (value_of_time or 0.0) / 60,
        b=np.where(np.isfinite(capacity), b, 0.0),
        capacity=np.where(timed, capacity, 1.0),
        power=np.where(timed | table.given("power"), power, 1.0),
        base=base,
        slope=slope,
    )


def trip_pairs(trips: Table, roads: Roads) -> tuple[Ints, Ints, Floats]:
    """Origins, destinations and vehicles, sorted by origin. Repeated pairs add up."""
    with trips.faults_together():
        ends = [
            trips.lookup(column, roads.position, "node") for column in ("origin", "destination")
        ]
        vehicles = trips.numbers("vehicles", sign="non-negative")
    used = vehicles > 0
    if not used.any():
        raise InputError(f"{trips.label}: needs at least one trip with vehicles")
    pairs, pair = np.unique((ends[0] * len(roads.nodes) + ends[1])[used], return_inverse=True)
    origin, destination = np.divmod(pairs, len(roads.nodes))
    return origin, destination, totals(pair, vehicles[used], len(pairs))


def refuse_overflow(links: Table, costs: LinkCosts, vehicles: float) -> None:
    """Try twice the vehicles on every link: an EV may pass one before and after charging."""
    cost = costs.cost(np.full(links.size, 2.0 * vehicles))
    cause = "its cost overflows if the trips use it; check its capacity and power"
    links.forbid(~(cost < _HIGHEST_COST), "", cause)


def refuse_stranded(demand: Demand, links: int, label: str, trip: Callable[[int], str]) -> None:
    """Refuse the pairs that no route serves. `trip` puts a pair into words."""
    stranded = stranded_pairs(demand, links)
    if len(stranded):
        named = listing(dict.fromkeys(map(trip, stranded.tolist())))
        raise InputError(f"{label}: unreachable: there is no route {named}")

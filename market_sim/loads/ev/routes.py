"""Listed routes: the nodes that each passes, and the station at which it charges."""

from itertools import pairwise

from market_sim.errors import unknown, warn
from market_sim.formats.tables.joins import rows_by_ends
from market_sim.formats.tables.table import Table
from market_sim.loads.ev.data import ListedRoute
from market_sim.loads.ev.fleet import Stations, Trips
from market_sim.roads.network import Roads


def listed_routes(
    table: Table, roads: Roads, stations: Stations, trips: Trips
) -> list[ListedRoute]:
    """The rows of `routes`, without those for a trip that no EV makes."""
    names = roads.nodes
    between = rows_by_ends((names[a], names[b]) for a, b in zip(roads.start, roads.end))
    ev_pairs = set(zip(trips.origin[trips.electric], trips.destination[trips.electric]))
    by_node: dict[str, list[int]] = {}
    for station, node in enumerate(stations.node):
        by_node.setdefault(names[node], []).append(station)
    # A route names its station by node or by id. An id wins, unless it is that station's own node.
    known = dict(by_node)
    for station, name in enumerate(stations.names):
        if station not in by_node.get(name, []):
            known[name] = [station]

    routes, unused = [], []
    for row, (cells, name) in enumerate(zip(table.lists("nodes"), table.ids("station"))):
        nodes = _nodes(table, row, cells, roads)
        links = [between.get(step, []) for step in pairwise(nodes)]
        for (a, b), found in zip(pairwise(nodes), links):
            if len(found) != 1:
                cause = "several links lead" if found else "no link leads"
                table.fail(row, "nodes", f'{cause} from "{a}" to "{b}"')
        if name not in known:
            table.fail(row, "station", unknown("station", name, known))
        station, *others = known[name]
        if others:
            table.fail(row, "station", f'"{name}" has several stations; name one by its id')
        if names[stations.node[station]] not in nodes:
            table.fail(row, "station", f'"{name}" is not on this route')
        origin, destination = roads.position[nodes[0]], roads.position[nodes[-1]]
        if (origin, destination) in ev_pairs:
            routes.append(ListedRoute(origin, destination, [found[0] for found in links], station))
        else:
            unused.append(row)
    if unused and ev_pairs:
        message = f"{table.place(unused[0], '')}: no EV makes this trip, so the route is left out"
        warn(message)
    return routes


def _nodes(table: Table, row: int, cells: list[object] | None, roads: Roads) -> list[str]:
    if not cells:
        table.fail(row, "nodes", "is missing")
    nodes = [table.one_id(row, "nodes", cell) for cell in cells]
    for index, node in enumerate(nodes):
        if node not in roads.position:
            table.fail(row, "nodes", unknown("node", node, roads.nodes))
        if 0 < index < len(nodes) - 1 and roads.is_zone[roads.position[node]]:
            table.fail(row, "nodes", f'"{node}" is a zone, which no route may pass through')
    return nodes

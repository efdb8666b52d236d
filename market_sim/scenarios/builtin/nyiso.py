"""The paper's case study, built from its public sources. docs/paper.md lists the assumptions."""

import csv
import heapq
from collections.abc import Iterator
from typing import Any

from market_sim.formats import tntp
from market_sim.formats.downloads import Download, fetch, tntp_download
from market_sim.scenarios.market import ScenarioInputs

_GRID = "wdvorkin/AgentCONCUR/c302b0dd242363d4e1b3c5726113e9231b303275/NYISO_v2"
FILES = (
    Download(
        "nyiso/Node.csv",
        f"{_GRID}/Node.csv",
        "7242dc16ea21607914322f60b977b2ff3a90e825d299988040c01ddfa3ca5217",
    ),
    Download(
        "nyiso/Line.csv",
        f"{_GRID}/Line.csv",
        "4b5d73cd6c2f41be61d367ccf6ac9f3b4a2d3a67d1615f26582dca0278f23373",
    ),
    Download(
        "nyiso/Generator.csv",
        f"{_GRID}/Generator.csv",
        "0ee03c75f6dd091925dad82ffd07b38a9f2d44690df9acb40aef0ba34229538b",
    ),
    tntp_download(
        "SiouxFalls/SiouxFalls_net.tntp",
        "ace99b24cec69c273ff0cf3d6d074110177f0cc0ae24b0c7a9f4f4cb5e27635c",
    ),
    tntp_download(
        "SiouxFalls/SiouxFalls_trips.tntp",
        "56f9566857f3f66730fd5c4232258d7ee3ac2931a476526331afd062f4958de7",
    ),
    tntp_download(
        "SiouxFalls/SiouxFalls_node.tntp",
        "91c0b954dcfc6f6f08f48de1ce9d245261f5188a33aef76acf3ce1fff0809969",
    ),
)
FORECAST = Download(
    "nyiso/20180829isolf.csv",
    f"{_GRID}/time_series/load_forecast/20180801isolf_csv/20180829isolf.csv",
    "7f53d087a1eb4dc3c092af24459e6435dee42c4eb191c97ef9576f3656f82765",
)

_ZONES = "ABCDEFGHIJK"
_NODE_ZONES = "ADBCEEFFGHIBJKIGHFKKJIJJ"
_LEFT_OUT = ("Wind_LB", "Wind_OS", "PV")
_VEHICLES, _LAST_TRIP_NODE = 158_080, 14
_MINUTES = 3 * 0.6  # free-flow times are in 0.01 h, and tripled
_QUEUEING = {"J": 2.00e-4, "H": 1.95e-4, "D": 1.46e-4, "C": 1.76e-4, "A": 1.50e-4}
# Workload, omega, gamma, tau at each site, distance to each site.
_COMPANIES = {
    "A": (29579, 1.80e-4, 0.230, (16.37, 12.70, 10.41, 10.17, 18.13), (6, 5, 4, 2, 0)),
    "B": (39313, 4.77e-4, 0.290, (19.13, 16.07, 17.29, 15.44, 19.35), (5, 4, 3, 1, 1)),
    "C": (25227, 2.46e-4, 0.359, (18.16, 10.03, 18.57, 10.34, 17.30), (4, 3, 2, 0, 2)),
    "D": (37366, 1.42e-4, 0.246, (11.76, 18.63, 15.41, 13.00, 14.23), (4, 3, 0, 2, 4)),
    "E": (36480, 3.52e-4, 0.210, (10.28, 11.24, 16.71, 16.47, 16.15), (3, 2, 1, 1, 3)),
    "F": (44865, 4.71e-4, 0.281, (13.84, 19.97, 19.81, 16.86, 16.50), (3, 2, 2, 2, 4)),
    "G": (13851, 2.76e-4, 0.240, (16.88, 13.89, 11.35, 17.21, 15.25), (2, 1, 2, 2, 4)),
    "H": (37159, 4.82e-4, 0.218, (13.10, 14.86, 18.89, 19.34, 13.58), (2, 0, 3, 3, 5)),
    "I": (44689, 3.00e-4, 0.316, (15.72, 13.22, 15.94, 13.38, 13.92), (1, 1, 3, 3, 5)),
    "J": (46226, 2.70e-4, 0.260, (18.90, 12.27, 16.23, 10.84, 18.33), (0, 2, 4, 4, 6)),
    "K": (10048, 3.48e-4, 0.334, (17.87, 12.39, 18.76, 10.59, 13.36), (2, 2, 4, 4, 6)),
}


def source(name: str) -> ScenarioInputs:
    whole_day = name == "nyiso-day"
    buses, lines, units, links, trips, nodes, *forecast = fetch([*FILES, *[FORECAST] * whole_day])
    grid = _grid(buses, lines, units, physical=name == "nyiso-physical")
    files = {}
    if whole_day:
        grid["hours"] = "loads.csv"
        header, *rows = forecast[0].splitlines(keepends=True)
        files["loads.csv"] = b"".join([header, *(row for row in rows if b"08/29/2018" in row)])
    document = {
        "name": name,
        "description": "Gu and Qin's case study, on data by Vladimir Dvorkin, NYISO and the "
        "Transportation Networks for Research Core Team.",
        "grid": grid,
        "loads": {"ev": _drivers(links, trips, nodes), "compute": _companies()},
    }
    return ScenarioInputs(document, files)


def _rows(data: bytes) -> Iterator[dict[str, str]]:
    return csv.DictReader(data.decode("utf-8-sig").splitlines())


def _zone(number: str) -> str:
    return _ZONES[int(number) - 1]


def _grid(buses: bytes, lines: bytes, units: bytes, physical: bool) -> dict[str, Any]:
    return {
        "buses": [
            {"id": _zone(row["Node"]), "name": row["name"], "load": float(row["Pd"])}
            for row in _rows(buses)
        ],
        "generators": [
            {
                "id": f"{_zone(row['location'])} {row['gtype']} {row['gindex']}",
                "bus": _zone(row["location"]),
                "max": float(row["Pmax"]),
                "linear": float(row["cost-1st"]),
                "quadratic": 1e-4 * float(row["cost-1st"]),
            }
            for row in _rows(units)
            if row["gtype"] not in _LEFT_OUT
        ],
        "lines": [
            {
                "from": _zone(row["from"]),
                "to": _zone(row["to"]),
                # The source study takes x for the susceptance. Only ratios of reactances matter.
                "reactance": float(row["x"]) if physical else 1e-4 / float(row["x"]),
                "limit": float(row["s"]),
            }
            for row in _rows(lines)
        ],
    }


def _drivers(network: bytes, trips: bytes, nodes: bytes) -> dict[str, Any]:
    table = tntp.read_network(network, "SiouxFalls_net.tntp").links.cells
    links = list(zip(table["from"], table["to"], table["free_flow_time"], table["capacity"]))
    pairs = [
        (origin, destination, vehicles)
        for origin, destination, vehicles in zip(
            *tntp.read_trips(trips, "trips").table.cells.values()
        )
        if max(origin, destination) <= _LAST_TRIP_NODE
    ]
    scale = _VEHICLES / sum(vehicles for _, _, vehicles in pairs)
    places = tntp.read_nodes(nodes, "SiouxFalls_node.tntp").cells
    leaving: dict[int, list[tuple[int, float]]] = {}
    for tail, head, time, _ in links:
        leaving.setdefault(tail, []).append((head, time))
    return {
        "kind": "ev",
        "energy_kwh": 20,
        "value_of_time": 17.09,
        "nodes": [dict(zip(places, row)) for row in zip(*places.values())],
        "links": [
            {"from": a, "to": b, "minutes": _MINUTES * time, "capacity": room, "b": 1.5, "power": 1}
            for a, b, time, room in links
        ],
        "trips": [
            {"origin": a, "destination": b, "vehicles": scale * count} for a, b, count in pairs
        ],
        "stations": [{"node": node, "bus": zone} for node, zone in enumerate(_NODE_ZONES, 1)],
        "routes": [
            {"nodes": route, "station": station}
            for origin, destination, _ in pairs
            for station, route in zip((origin, destination), _routes(leaving, origin, destination))
        ],
    }


def _routes(
    leaving: dict[int, list[tuple[int, float]]], origin: int, destination: int
) -> Iterator[list[int]]:
    """Loop-free routes, quickest first; ties go to fewer links, then to node order."""
    queue = [(0.0, 1, [origin])]
    while queue:
        time, length, route = heapq.heappop(queue)
        if route[-1] == destination:
            yield route
            continue
        for node, step in leaving[route[-1]]:
            if node not in route:
                heapq.heappush(queue, (time + step, length + 1, [*route, node]))


def _companies() -> dict[str, Any]:
    return {
        "kind": "datacenter",
        "energy_kwh": 10,
        "sites": [
            {"id": zone, "bus": zone, "queueing": alpha} for zone, alpha in _QUEUEING.items()
        ],
        "companies": [
            {
                "id": name,
                "workload": workload,
                "diminishing": omega,
                "value": [worth - gamma * far for worth, far in zip(tau, distance)],
            }
            for name, (workload, omega, gamma, tau, distance) in _COMPANIES.items()
        ],
    }

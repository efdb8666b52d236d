"""A PyPSA network's lines and transformers."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from market_sim._types import Bools, Floats, Ints
from market_sim.formats.pypsa_component import Component, unique_names
from market_sim.formats.pypsa_line_types import LINE_TYPES
from market_sim.formats.tables.table import Table
from market_sim.grid.sources.pypsa.network import Network, side_by_side, times
from market_sim.solvers import sparse

_UNTYPED = 'run n.calculate_dependent_values() and set its type to ""'


class _Branches(NamedTuple):
    """Impedances are per unit on 1 MVA, and shifts in radians."""

    resistance: Floats
    reactance: Floats
    shift: Floats
    limit: Floats  # by snapshot


def read_lines(network: Network) -> Table:
    lines, transformers = network.component("lines"), network.component("transformers")
    both = _lines(network, lines), _transformers(network, transformers)
    resistance, reactance, shift = (np.r_[both[0][field], both[1][field]] for field in range(3))
    limit = side_by_side(*(own.limit for own in both))
    start, end = (
        np.r_[lines.rows_in(network.buses, bus), transformers.rows_in(network.buses, bus)]
        for bus in ("bus0", "bus1")
    )
    alternating = _alternating(network, start, end)[start]
    impedance = np.where(alternating, reactance, resistance)
    # A line with no circuits, or a transformer with no rating, is not there.
    built = np.flatnonzero(np.isfinite(impedance))
    names = unique_names([*lines.names, *(f"transformer {name}" for name in transformers.names)])
    network.first("lines", "lower", -limit[:, built])
    cells: dict[str, Any] = {
        "id": [names[row] for row in built],
        "from": [network.buses.names[bus] for bus in start[built]],
        "to": [network.buses.names[bus] for bus in end[built]],
        "reactance": impedance[built],
        "resistance": np.where(alternating, resistance, 0.0)[built],
        "limit": network.first("lines", "upper", limit[:, built]),
        "shift": shift[built],
    }
    label = f"{network.label}: lines"
    return Table(cells, len(built), label, lambda row, key: f'{label} "{cells["id"][row]}", {key}')


def _lines(network: Network, own: Component) -> _Branches:
    listed, kinds = network.component("line_types"), own.text("type")
    given = zip(listed.static("r_per_length", 0.0), listed.static("x_per_length", 0.0))
    types = LINE_TYPES | dict(zip(listed.written_names, given))
    typed = np.array(kinds, dtype=bool)
    unknown = typed & np.array([kind not in types for kind in kinds], dtype=bool)
    own.refuse(unknown, "its type is not known", _UNTYPED)

    per_km = np.array([types.get(kind, (0.0, 0.0)) for kind in kinds]).reshape(-1, 2).T
    circuits = own.static("num_parallel", 1.0)
    by_type = _divided(per_km * own.static("length", 0.0), circuits)
    ohms = np.where(typed, by_type, [own.static("r", 0.0), own.static("x", 0.0)])
    start = own.rows_in(network.buses, "bus0")
    voltage = network.buses.static("v_nom", 1.0)[start]
    own.refuse(voltage == 0, "its bus0 has a v_nom of 0", "correct that")
    resistance, reactance = ohms / voltage**2

    limit = times(own.by_snapshot("s_max_pu", 1.0), network.capacity(own))
    own.refuse(
        np.isinf(reactance) & (limit > 0),
        "it has a capacity, but no circuits (num_parallel) or an infinite x",
        "correct one of them",
    )
    bus_carriers = network.buses.text("carrier")
    carriers = [named or bus_carriers[bus] for named, bus in zip(own.text("carrier"), start)]
    alternating = np.array([carrier in ("", "AC") for carrier in carriers], dtype=bool)
    by_angle = np.where(alternating, _flow_at_widest_angle(network, own, reactance), np.inf)
    return _Branches(resistance, reactance, np.zeros(len(kinds)), np.minimum(limit, by_angle))


def _transformers(network: Network, own: Component) -> _Branches:
    own.refuse(np.array(own.text("type"), dtype=bool), "transformer types are not read", _UNTYPED)
    rating = network.capacity(own)
    on_own_rating = np.array([own.static("r", 0.0), own.static("x", 0.0)])
    resistance, reactance = _divided(on_own_rating * own.static("tap_ratio", 1.0), rating)
    shift = own.finite("phase_shift", 0.0)
    own.refuse(shift != shift[0], "its phase_shift is a series", "make it constant")
    limit = times(own.by_snapshot("s_max_pu", 1.0), rating)
    by_angle = _flow_at_widest_angle(network, own, reactance)
    shifted = _divided(np.abs(np.radians(shift[0])), np.abs(reactance))
    own.refuse(
        (shift[0] != 0) & (by_angle < limit + shifted),
        "market-sim does not solve v_ang_max with a phase_shift",
        "reset one of them",
    )
    return _Branches(resistance, reactance, np.radians(shift[0]), np.minimum(limit, by_angle))


def _flow_at_widest_angle(network: Network, own: Component, reactance: Floats) -> Floats:
    """Before version 1.0, `v_ang_max` was a placeholder that PyPSA did not enforce."""
    widest = np.radians(own.static("v_ang_max", np.inf))
    limited = np.isfinite(widest) & (not network.export.before_version_1)
    own.refuse(limited & (widest < 0), "its v_ang_max is negative", "correct it")
    return np.where(limited, _divided(np.where(limited, widest, 0.0), np.abs(reactance)), np.inf)


def _alternating(network: Network, start: Ints, end: Ints) -> Bools:
    """By bus, whether flows split by reactance, as they do where an island's first bus is AC."""
    buses, count = network.buses, len(network.buses.names)
    _, island = connected_components(sparse((count, count), (start, end, 1.0)), directed=False)
    _, first_bus = np.unique(island, return_index=True)
    carrier = np.array([named or "AC" for named in buses.text("carrier")])[first_bus][island]
    network.warn(
        buses,
        ~np.isin(carrier, ("AC", "DC")) & np.isin(np.arange(count), np.r_[start, end]),
        'their island\'s carrier is not "AC", so its flows split by r and not by x, as in PyPSA',
    )
    return carrier == "AC"


def _divided(values: Floats, by: Floats) -> Floats:
    """Infinite where `by` is zero."""
    return np.where(by != 0, values / np.where(by != 0, by, 1.0), np.inf)

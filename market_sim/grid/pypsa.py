"""A PyPSA network as the dispatch that its own `optimize()` solves with fixed capacities."""

import re
from typing import Any

import numpy as np
import pandas as pd

from market_sim._types import Floats
from market_sim.errors import InputError, listing
from market_sim.formats.pypsa import Export, read_export
from market_sim.formats.pypsa_component import Component
from market_sim.formats.pypsa_line_types import LINE_TYPES
from market_sim.formats.tables.table import Table, distinct
from market_sim.grid.devices import Links, Storage
from market_sim.grid.periods import Periods, Varying
from market_sim.grid.source import GridSource

_FIX = "run n.optimize.fix_optimal_capacities(), or set that to False,"
_RESET = "reset that to its default"
# What would change the answer: by attribute, its default, what it is, and what to do.
_UNREAD = {
    **{f"{size}_nom_extendable": (0.0, "extendable capacity", _FIX) for size in "pse"},
    "committable": (0.0, "a committable unit", "set committable to False"),
    "maintainable": (0.0, "maintenance", "set maintainable to False"),
    "e_sum_min": (-np.inf, "e_sum_min", _RESET),
    "e_sum_max": (np.inf, "e_sum_max", _RESET),
    "v_ang_min": (-np.inf, "v_ang_min", _RESET),
    "v_ang_max": (np.inf, "v_ang_max", _RESET),
    **{name: (0.0, name, _RESET) for name in ("delay", "phase_shift_min", "phase_shift_max")},
    **{
        name: (np.nan, name, _RESET)
        for name in ("p_init", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set")
    },
}
_ALSO_UNREAD = {
    "generators": {"sign": 1.0},
    "loads": {"sign": -1.0},
    "links": {"marginal_cost_quadratic": 0.0, "ramp_limit_up": np.nan, "ramp_limit_down": np.nan},
    "storage_units": {"sign": 1.0, "marginal_cost_quadratic": 0.0, "p_set": np.nan},
    "stores": {"sign": 1.0, "marginal_cost_quadratic": 0.0, "p_set": np.nan},
}
_WHOLE = {
    "global_constraints": ("global constraints", "remove them"),
    "investment_periods": ("investment periods", "export one period's snapshots alone"),
    "scenarios": ("stochastic scenarios", "export n.get_scenario(name)"),
    "processes": ("processes", "state them as links"),
}


def pypsa_source(data: bytes, label: str) -> GridSource:
    export = read_export(data, label)
    for name, (what, remedy) in _WHOLE.items():
        if len(own := export.static.get(name, pd.DataFrame())):
            names = listing(map(str, own.index), 3)
            raise InputError(
                f"{label}: has {what} ({names}), which market-sim does not solve; "
                f"in PyPSA, {remedy} first"
            )
    for name in filter(re.compile("piecewise|[-_]pw[-_.]").search, export.names):
        raise InputError(
            f"{label}: has piecewise curves ({name}); in PyPSA, make them linear first"
        )
    return _Network(export).source()


class _Network:
    def __init__(self, export: Export) -> None:
        self._export, self._varying = export, dict[tuple[str, str], Varying]()
        self._snapshots = export.static.get("snapshots", pd.DataFrame(index=["now"]))
        self._count = len(self._snapshots)
        if not self._count:
            raise InputError(f"{export.label}: has no snapshots")
        weights = Component(
            Export(export.label, {"snapshots": self._snapshots}, {}, []), "snapshots", 1
        )
        both = weights.static("weightings", 1.0)
        self._weights, self._elapsed, self._emission_hours = (
            weights.static(name, 1.0) if name in weights.attributes else both
            for name in ("objective", "stores", "generators")
        )
        odd = ~np.isfinite(self._weights * self._elapsed) | (
            np.minimum(self._weights, self._elapsed) <= 0
        )
        weights.refuse(odd, "a weighting is not positive", "drop those snapshots")
        self._buses = self._component("buses")
        self._position = {name: row for row, name in enumerate(self._buses.names)}

    def source(self) -> GridSource:
        loads = self._component("loads")
        load, drawn = np.zeros((self._count, len(self._position))), loads.by_snapshot("p_set", 0.0)
        loads.refuse(~np.isfinite(drawn), "p_set is not finite", "correct it")
        np.add.at(load.T, loads.buses("bus", self._position), drawn.T)
        places = {axis: self._buses.static(axis, 0.0) for axis in "xy"}
        known = places if any(own.any() for own in places.values()) else {}
        buses = self._buses.table(load=load[0], **known)
        return GridSource(
            buses,
            self._generators(),
            self._lines(),
            self._links(),
            self._storage(),
            self._periods(load),
        )

    def _component(self, name: str) -> Component:
        own = Component(self._export, name, self._count)
        also = {key: (default, key, _RESET) for key, default in _ALSO_UNREAD.get(name, {}).items()}
        for attribute, (default, what, remedy) in (_UNREAD | also).items():
            values = own.by_snapshot(attribute, default)
            own.refuse(
                (values != default) & ~np.isnan(values), f"market-sim does not solve {what}", remedy
            )
        return own

    def _first(self, part: str, field: str, values: Floats) -> Floats:
        """The first snapshot's values; those that change are noted."""
        if len(members := np.flatnonzero((values != values[0]).any(axis=0))):
            self._varying[part, field] = Varying(members, values[:, members])
        return values[0]

    def _range(self, own: Component, size: str, least: float) -> tuple[Floats, Floats]:
        rated, fixed = own.static(f"{size}_nom", 0.0), own.by_snapshot(f"{size}_set", np.nan)
        lower, upper = (
            _times(own.by_snapshot(f"{size}_{end}_pu", default), rated)
            for end, default in (("min", least), ("max", 1.0))
        )
        lower, upper = np.fmax(lower, fixed), np.fmin(upper, fixed)
        own.refuse(lower > upper, f"its bounds on {size} contradict each other", "correct them")
        return lower, upper

    def _finite(self, own: Component, attribute: str, default: float) -> Floats:
        own.refuse(
            ~np.isfinite(values := own.by_snapshot(attribute, default)),
            f"{attribute} is not finite",
            "correct it",
        )
        return values

    def _generators(self) -> Table:
        own, carriers = self._component("generators"), self._component("carriers")
        lower, upper = self._range(own, "p", 0.0)
        rates = dict(zip(carriers.names, carriers.static("co2_emissions", 0.0)))
        fuel = np.array([rates.get(carrier, 0.0) for carrier in own.text("carrier")])
        efficiency = own.by_snapshot("efficiency", 1.0)
        ramps = {
            f"ramp_{way}": np.where(
                np.isinf(share := own.by_snapshot(f"ramp_limit_{way}", np.inf)),
                np.inf,
                _times(share, own.static("p_nom", 0.0)),
            )
            for way in ("up", "down")
        }
        quadratic = self._finite(own, "marginal_cost_quadratic", 0.0)
        own.refuse(quadratic < 0, "its cost is not convex", "correct it")
        return own.table(
            bus=own.text("bus"),
            carrier=[carrier or None for carrier in own.text("carrier")],
            min=self._first("offers", "lower", lower),
            max=self._first("offers", "upper", upper),
            linear=self._first("offers", "linear", self._finite(own, "marginal_cost", 0.0)),
            quadratic=self._first("offers", "quadratic", quadratic),
            emission=self._first(
                "generators", "emission", fuel / np.where(efficiency > 0, efficiency, 1.0)
            ),
            **{
                way: self._first("generators", way, each) / self._weights[0]
                for way, each in ramps.items()
            },
        )

    def _lines(self) -> Table:
        lines, taps, own_types = map(self._component, ("lines", "transformers", "line_types"))
        given = zip(own_types.static("r_per_length", 0.0), own_types.static("x_per_length", 0.0))
        types, kinds = LINE_TYPES | dict(zip(own_types.names, given)), lines.text("type")
        remedy = 'run n.calculate_dependent_values() and set its type to ""'
        lines.refuse(
            np.array([bool(kind) and kind not in types for kind in kinds]),
            "its type is not known",
            remedy,
        )
        taps.refuse(
            np.array(taps.text("type"), dtype=bool), "transformer types are not read", remedy
        )
        start = lines.buses("bus0", self._position)
        direct = (
            np.array(self._buses.text("carrier"))[start] == "DC"
        )  # there resistance takes reactance's place
        by_type = np.array(
            [types.get(kind, (0, 0))[not dc] for kind, dc in zip(kinds, direct.tolist())]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            by_type = by_type * lines.static("length", 0.0) / lines.static("num_parallel", 1.0)
            ohms = np.where(
                np.array(kinds, dtype=bool),
                by_type,
                np.where(direct, lines.static("r", 0.0), lines.static("x", 0.0)),
            )
            reactance = np.r_[
                ohms / self._buses.static("v_nom", 1.0)[start] ** 2,
                taps.static("x", 0.0) / taps.static("s_nom", 0.0) * taps.static("tap_ratio", 1.0),
            ]
        limit = self._side_by_side(
            *(
                _times(own.by_snapshot("s_max_pu", 1.0), own.static("s_nom", 0.0))
                for own in (lines, taps)
            )
        )
        shift = self._finite(taps, "phase_shift", 0.0)
        taps.refuse(shift != shift[0], "its phase_shift is a series", "make it constant")
        self._first("lines", "lower", -limit)
        names = distinct([*lines.names, *(f"transformer {name}" for name in taps.names)])
        cells: dict[str, Any] = {
            "id": list(names),
            "from": lines.text("bus0") + taps.text("bus0"),
            "to": lines.text("bus1") + taps.text("bus1"),
            "reactance": reactance,
            "limit": self._first("lines", "upper", limit),
            "shift": np.r_[np.zeros(len(kinds)), np.radians(shift[0])],
        }
        label = f"{self._export.label}: lines"
        return Table(cells, len(names), label, lambda row, key: f'{label} "{names[row]}", {key}')

    def _links(self) -> Links:
        own = self._component("links")
        for end in filter(re.compile(r"bus([2-9]|\d\d+)").fullmatch, own.attributes):
            own.refuse(
                np.array(own.text(end), dtype=bool),
                "a link with three ends",
                "split it into links with two",
            )
        columns = dict(zip(("lower", "upper"), self._range(own, "p", 0.0)))
        columns |= {
            "efficiency": self._finite(own, "efficiency", 1.0),
            "cost": self._finite(own, "marginal_cost", 0.0),
        }
        ends = {
            "start": own.buses("bus0", self._position),
            "end": own.buses("bus1", self._position),
        }
        return Links.of(
            own.names,
            **ends,
            **{name: self._first("links", name, each) for name, each in columns.items()},
        )

    def _storage(self) -> Storage:
        units, stores = self._component("storage_units"), self._component("stores")
        (least_power, most_power), (least, most) = (
            self._range(units, "p", -1.0),
            self._range(stores, "e", 0.0),
        )
        units.refuse(
            (least_power > 0) | (most_power < 0), "it cannot stand idle", "correct its bounds"
        )
        both, one = (units, stores), np.ones((1, len(stores.names)))
        drawn = self._finite(units, "efficiency_dispatch", 1.0)
        columns = {
            "most_in": (-least_power, 0 * one),
            "least_out": (np.zeros((1, len(units.names))), -np.inf * one),
            "most_out": (np.where(drawn > 0, most_power, 0.0), np.inf * one),
            "least": (np.zeros((1, len(units.names))), least),
            "most": (
                _times(units.static("max_hours", 1.0), units.static("p_nom", 0.0))[None],
                most,
            ),
            "efficiency_in": (self._finite(units, "efficiency_store", 1.0), one),
            "efficiency_out": (np.where(drawn > 0, drawn, 1.0), one),
            "inflow": (self._finite(units, "inflow", 0.0), 0 * one),
            "spill_cost": (self._finite(units, "spill_cost", 0.0), 0 * one),
            "loss": tuple(self._finite(own, "standing_loss", 0.0).clip(max=1.0) for own in both),
            "cost": tuple(self._finite(own, "marginal_cost", 0.0) for own in both),
            "holding_cost": tuple(self._finite(own, "marginal_cost_storage", 0.0) for own in both),
        }
        values = {name: self._side_by_side(*parts) for name, parts in columns.items()}
        values["hours"] = np.outer(self._elapsed, np.ones(len(units.names) + len(stores.names)))
        initial = [
            np.where(
                units.static("cyclic_state_of_charge", 0.0),
                np.nan,
                units.static("state_of_charge_initial", 0.0),
            ),
            np.where(stores.static("e_cyclic", 0.0), np.nan, stores.static("e_initial", 0.0)),
        ]
        return Storage.of(
            distinct(units.names + stores.names),
            bus=np.concatenate([own.buses("bus", self._position) for own in both]),
            initial=np.concatenate(initial),
            **{name: self._first("storage", name, each) for name, each in values.items()},
        )

    def _side_by_side(self, *parts: Floats) -> Floats:
        rows = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts])

    def _periods(self, load: Floats) -> Periods:
        labels = pd.Index(self._snapshots.get("snapshot", self._snapshots.index)).astype(str)
        stamps = pd.to_datetime(
            labels.where(labels.str.contains("-")), format="ISO8601", errors="coerce", utc=True
        )
        begins = (
            None
            if stamps.hasnans
            else stamps.tz_localize(None).to_numpy().astype("datetime64[s]").astype(float)
        )
        hours = float(self._weights[0])
        weights = self._weights / hours if (self._weights != hours).any() else None
        basis = "the snapshots' weightings"
        return Periods(
            distinct(labels),
            load,
            hours,
            basis,
            begins,
            begins is not None,
            self._varying,
            weights,
            np.inf,
            self._emission_hours if (self._emission_hours != self._weights).any() else None,
        )


def _times(share: Floats, rated: Floats) -> Floats:
    """No share of an endless capacity is nothing."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(share * rated, nan=0.0, posinf=np.inf, neginf=-np.inf)

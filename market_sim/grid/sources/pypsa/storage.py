"""A PyPSA network's storage units and stores, as one kind of storage."""

import numpy as np

from market_sim._types import Floats
from market_sim.formats.pypsa_component import Component, unique_names
from market_sim.grid.parts.storage import Storage
from market_sim.grid.sources.pypsa.network import Network, side_by_side, sign_of, signed, times

_CYCLIC = {"storage_units": "cyclic_state_of_charge", "stores": "e_cyclic"}
_INITIAL = {"storage_units": "state_of_charge_initial", "stores": "e_initial"}


def read_storage(network: Network) -> Storage:
    """The storage units come first."""
    units, stores = network.component("storage_units"), network.component("stores")
    of_units = _common(units) | _storage_units(network, units)
    of_stores = _common(stores) | _stores(network, stores)
    columns = {name: side_by_side(of_units[name], of_stores[name]) for name in of_units}
    names = unique_names(units.names + stores.names)
    columns["hours"] = np.outer(network.weightings.stores, np.ones(len(names)))
    return Storage.of(
        names,
        bus=np.concatenate([own.rows_in(network.buses, "bus") for own in (units, stores)]),
        initial=np.r_[_initial(units), _initial(stores)],
        **{name: network.first("storage", name, values) for name, values in columns.items()},
    )


def is_cyclic(own: Component) -> np.ndarray:
    return own.static(_CYCLIC[own.kind], 0.0) != 0


def _initial(own: Component) -> Floats:
    level = sign_of(own) * own.finite(_INITIAL[own.kind], 0.0)[0]
    return np.where(is_cyclic(own), np.nan, level)


def _common(own: Component) -> dict[str, Floats]:
    """Power and energy are both scaled by the sign, so that they are those at the bus."""
    sign = sign_of(own)
    return {
        "loss": own.finite("standing_loss", 0.0).clip(max=1.0),
        "cost": own.finite("marginal_cost", 0.0) / sign,
        "holding_cost": own.finite("marginal_cost_storage", 0.0) / sign,
    }


def _storage_units(network: Network, own: Component) -> dict[str, Floats]:
    capacity, sign, zero = network.capacity(own), sign_of(own), np.zeros((1, len(own.names)))
    own.refuse(sign < 0, "market-sim does not solve a negative sign", "state it as a store")
    own.refuse(
        ~np.isnan(network.set_point(own, "p_set")),
        "market-sim does not solve p_set",
        "state it as p_dispatch_set and p_store_set",
    )
    most_in = times(-own.by_snapshot("p_min_pu", -1.0), capacity)
    most_out = times(own.by_snapshot("p_max_pu", 1.0), capacity)
    most_energy = times(own.static("max_hours", 1.0), capacity)
    efficiency_out = own.finite("efficiency_dispatch", 1.0)
    most_out = np.where(efficiency_out > 0, most_out, 0.0)
    least_in, most_in = network.bounds(own, zero, most_in, "p_store_set")
    least_out, most_out = network.bounds(own, zero, most_out, "p_dispatch_set")
    least, most = network.bounds(own, zero, most_energy, "state_of_charge_set")
    return {
        "least_in": sign * least_in,
        "most_in": sign * most_in,
        "least_out": sign * least_out,
        "most_out": sign * most_out,
        "min_mwh": sign * least,
        "max_mwh": sign * most,
        "efficiency_in": own.finite("efficiency_store", 1.0),
        "efficiency_out": np.where(efficiency_out > 0, efficiency_out, 1.0),
        "inflow": sign * own.finite("inflow", 0.0),
        "spill_cost": own.finite("spill_cost", 0.0) / sign,
    }


def _stores(network: Network, own: Component) -> dict[str, Floats]:
    """A store has one lossless flow, which goes both ways and has no limit."""
    capacity, sign, zero = network.capacity(own), sign_of(own), np.zeros((1, len(own.names)))
    least = times(own.by_snapshot("e_min_pu", 0.0), capacity)
    most = times(own.by_snapshot("e_max_pu", 1.0), capacity)
    least, most = signed(sign, *network.bounds(own, least, most, "e_set"))
    least_out, most_out = signed(sign, *network.bounds(own, zero - np.inf, zero + np.inf, "p_set"))
    return {
        **dict.fromkeys(("least_in", "most_in", "inflow", "spill_cost"), zero),
        **dict.fromkeys(("efficiency_in", "efficiency_out"), zero + 1),
        "least_out": least_out,
        "most_out": most_out,
        "min_mwh": least,
        "max_mwh": most,
    }

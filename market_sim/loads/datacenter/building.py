"""A `[loads.NAME]` of kind `datacenter`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from market_sim._reductions import largest
from market_sim._types import Bools, Floats, Ints
from market_sim.errors import unknown, warn
from market_sim.formats import limits
from market_sim.formats.keys import Amount, Rows, Section, validate
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.table import Columns, Table, as_id, distinct
from market_sim.grid.network import Grid
from market_sim.grid.periods import Periods
from market_sim.loads.charges import read_charges
from market_sim.loads.datacenter.interaction import downward_curvature, queueing_interaction
from market_sim.loads.datacenter.system import DatacenterSystem
from market_sim.loads.profiles import read_profile
from market_sim.loads.site import own_buses

_SITES = Columns(("bus",), ("id", "queueing", "capacity", "fee"))
_COMPANIES = Columns(
    ("value",), ("id", "diminishing", "workload", "delay", "waiting", "price_impact")
)


class _DatacenterKeys(Section):
    energy_kwh: Amount
    sites: Rows
    companies: Rows
    interaction: Rows = None
    profile: Any = None
    open_sites: Any = None
    charges: dict[str, Any] | None = None


class _DatacenterCharges(Section):
    jobs: list[Any]


def build(given: dict[str, Any], reader: Reader, grid: Grid, periods: Periods) -> DatacenterSystem:
    keys = validate(_DatacenterKeys, given, reader.scenario, reader.heading)
    sites = reader.table("sites", keys.sites, _SITES).require_rows()
    companies = reader.table("companies", keys.companies, _COMPANIES).require_rows()
    if sites.size * companies.size > limits.ALLOCATIONS:
        raise reader.error("", f"companies times sites is over the limit of {limits.ALLOCATIONS:,}")
    with sites.faults_together():
        site_names = sites.unique_ids("id", distinct(sites.ids("bus")))
        kept = _open_sites(keys.open_sites, site_names, reader)
        buses, site_bus = own_buses(sites, grid, kept)
        capacity = sites.numbers("capacity", np.inf, sign="non-negative", infinite=np.inf)[kept]
        queueing, fees = (
            sites.numbers("queueing", 0.0, sign="non-negative"),
            sites.numbers("fee", 0.0),
        )
    with companies.faults_together():
        names = companies.unique_ids("id", [f"company {row + 1}" for row in range(companies.size)])
        value = companies.matrix("value", sites.size, "one for each site")[:, kept]
        workload = companies.numbers("workload", np.nan, sign="non-negative")
        diminishing, delay, waiting = (
            companies.numbers(key, 0.0, sign="non-negative")
            for key in ("diminishing", "delay", "waiting")
        )
        impact, automatic = _price_impact(companies, sites.size)
    entries = (sites.size * np.arange(companies.size)[:, None] + kept).ravel()
    count, shape = len(periods.labels), (companies.size, len(kept))
    stated = _stated_interaction(keys, reader, queueing, diminishing)
    if stated is None:
        interaction = queueing_interaction(queueing[kept], diminishing)
    else:
        stated = stated[np.ix_(entries, entries)]
        interaction = sp.csr_array(stated)
    system = DatacenterSystem(
        buses=buses,
        sites=tuple(site_names[site] for site in kept),
        companies=names,
        site_bus=site_bus,
        capacity=capacity,
        value=np.ascontiguousarray(value),
        fees=np.broadcast_to(fees[kept], (1, *shape))
        if keys.charges is None
        else _fees(keys, reader, shape, count),
        impact=impact[None, :, kept],
        automatic=automatic if automatic.any() else None,
        workload=workload,
        queueing=queueing[kept],
        diminishing=diminishing,
        stated_interaction=stated,
        interaction=interaction,
        delay_hours=delay,
        energy=keys.energy_kwh / 1000,
        delay=np.minimum(delay / periods.hours + 1e-9, count).astype(np.intp)
        * ~np.isnan(workload)
        * (count > 1),
        waiting=waiting,
        profile=np.ones(1),
        hours=periods.hours,
        horizon=read_profile(keys.profile, reader, periods),
    )
    _require_room(system, periods, reader)
    return system


def _price_impact(companies: Table, sites: int) -> tuple[Floats, Bools]:
    """By company and site, and whether each company takes it from the grid."""
    cells = companies.lists("price_impact")
    automatic = np.array([[str(item).lower() for item in own or ()] == ["auto"] for own in cells])
    lists = [
        None if own is None or auto else own * sites if len(own) == 1 else own
        for own, auto in zip(cells, automatic)
    ]
    impact = companies.matrix(
        "price_impact", sites, 'one for each site; or one, or "auto"', 0.0, lists
    )
    companies.forbid(impact.min(axis=1) < 0, "price_impact", "should not be negative")
    return impact, automatic


def _require_room(system: DatacenterSystem, periods: Periods, reader: Reader) -> None:
    """In every stretch of a window, for the jobs that both arrive and are due in it."""
    room, workload = system.capacity.sum() * (1 + 1e-12), np.nan_to_num(system.workload)
    profile = np.ones(1) if system.horizon is None else system.horizon
    for span in periods.windows if workload.sum() * profile.max() > room else ():
        arrived = np.r_[0, profile[span.start : span.stop].cumsum()]
        for end in range(1, len(arrived)):
            due = arrived[np.maximum(end - system.delay * (end < len(span)), 0)]
            needed = np.maximum(due - arrived[:end, None], 0) @ workload / (end - np.arange(end))
            if needed.max() > room:
                when = f" up to {periods.labels[span[end - 1]]}" * (len(profile) > 1)
                cause = f"hold {room:,.10g} jobs in all, but the workloads are {needed.max():,.10g}"
                raise reader.error("sites", cause + when)


def _open_sites(given: Any, names: tuple[str, ...], reader: Reader) -> Ints:
    """All sites, the first few, or those listed."""
    if given is None:
        return np.arange(len(names))
    if type(given) is int and 1 <= given <= len(names):
        return np.arange(given)
    if not isinstance(given, list) or not given:
        raise reader.error("open_sites", f"should list ids, or be a count from 1 to {len(names)}")
    for site in given:
        if as_id(site) not in names:
            raise reader.error("open_sites", unknown("site", site, names))
    return np.unique([names.index(str(as_id(site))) for site in given])


def _stated_interaction(
    keys: _DatacenterKeys, reader: Reader, queueing: Floats, diminishing: Floats
) -> Floats | None:
    """The key `interaction`, over all sites, if it is given."""
    if keys.interaction is None:
        return None
    if queueing.any() or diminishing.any():
        message = "is the whole matrix, so `queueing` and `diminishing` are not used"
        warn(f"{reader.place('interaction')}: {message}")
    sites, order = len(queueing), len(queueing) * len(diminishing)
    matrix = reader.matrix("interaction", keys.interaction, order, "one for each company and site")
    if least := downward_curvature(matrix):
        cause = (
            f"the game is not monotone: the matrix's symmetric part has the eigenvalue {least:.3g}"
        )
        raise reader.error("interaction", cause)
    for first in range(0, order, sites):
        own = matrix[first : first + sites, first : first + sites]
        if largest(own - own.T) > 1e-9 * largest(own):
            cause = f"the block of company {first // sites + 1} with itself should be symmetric"
            raise reader.error("interaction", f"{cause}, as the curvature of a utility is")
    return matrix


def _fees(keys: _DatacenterKeys, reader: Reader, shape: tuple[int, int], periods: int) -> Floats:
    charges = validate(
        _DatacenterCharges, keys.charges, reader.scenario, f"{reader.heading}.charges"
    )
    return read_charges(charges.jobs, shape, periods, reader, "charges.jobs")

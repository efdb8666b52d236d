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
        queueing = sites.numbers("queueing", 0.0, sign="non-negative")
        site_fees = sites.numbers("fee", 0.0)
    with companies.faults_together():
        names = companies.unique_ids("id", [f"company {row + 1}" for row in range(companies.size)])
        value = companies.matrix("value", sites.size, "one for each site")[:, kept]
        workload = companies.numbers("workload", np.nan, sign="non-negative")
        diminishing, delay, waiting = (
            companies.numbers(key, 0.0, sign="non-negative")
            for key in ("diminishing", "delay", "waiting")
        )
        impact, automatic = _price_impact(companies, sites.size)
    period_count, shape = len(periods.labels), (companies.size, len(kept))
    if keys.charges is None:
        fees = np.broadcast_to(site_fees[kept], (1, *shape))
    else:
        fees = _read_fees(keys, reader, shape, period_count)
    # Only the jobs of a fixed workload wait, and only for whole periods.
    can_wait = ~np.isnan(workload) & (period_count > 1)
    delay_periods = np.minimum(delay / periods.hours + 1e-9, period_count).astype(np.intp)
    stated = _stated_interaction(keys, reader, queueing, diminishing)
    if stated is None:
        interaction = queueing_interaction(queueing[kept], diminishing)
    else:
        open_entries = (sites.size * np.arange(companies.size)[:, None] + kept).ravel()
        stated = stated[np.ix_(open_entries, open_entries)]
        interaction = sp.csr_array(stated)
    system = DatacenterSystem(
        buses=buses,
        sites=tuple(site_names[site] for site in kept),
        companies=names,
        site_bus=site_bus,
        capacity=capacity,
        value=np.ascontiguousarray(value),
        fees=fees,
        impact=impact[None, :, kept],
        automatic=automatic if automatic.any() else None,
        workload=workload,
        queueing=queueing[kept],
        diminishing=diminishing,
        stated_interaction=stated,
        interaction=interaction,
        delay_hours=delay,
        energy=keys.energy_kwh / 1000,
        delay=np.where(can_wait, delay_periods, 0),
        waiting=waiting,
        profile=np.ones(1),
        hours=periods.hours,
        horizon=read_profile(keys.profile, reader, periods),
    )
    _require_room(system, periods, reader)
    return system


def _price_impact(companies: Table, sites: int) -> tuple[Floats, Bools]:
    """The impacts by company and site, and by company whether its impact is "auto"."""
    automatic = np.zeros(companies.size, dtype=bool)
    lists = companies.lists("price_impact")
    by_site: list[Any] = []
    for company, items in enumerate(lists):
        automatic[company] = [str(item).lower() for item in items or ()] == ["auto"]
        if items is None or automatic[company]:
            by_site.append(None)
        else:
            by_site.append(items * sites if len(items) == 1 else items)
    impact = companies.matrix(
        "price_impact", sites, 'one for each site; or one, or "auto"', 0.0, by_site
    )
    companies.forbid(impact.min(axis=1) < 0, "price_impact", "should not be negative")
    return impact, automatic


def _require_room(system: DatacenterSystem, periods: Periods, reader: Reader) -> None:
    """Refuse workloads that the sites cannot hold, even if jobs wait for as long as they may.

    Every run of periods within a window needs room for the jobs that arrive and fall due in it.
    """
    room = system.capacity.sum() * (1 + 1e-12)
    workload = np.nan_to_num(system.workload)
    profile = np.ones(1) if system.horizon is None else system.horizon
    if workload.sum() * profile.max() <= room:
        return
    for span in periods.windows:
        arrived = np.r_[0, profile[span.start : span.stop].cumsum()]
        for end in range(1, len(arrived)):
            delay = system.delay if end < len(span) else np.zeros_like(system.delay)
            due = arrived[np.maximum(end - delay, 0)]
            run_lengths = end - np.arange(end)
            needed = np.maximum(due - arrived[:end, None], 0) @ workload / run_lengths
            if needed.max() > room:
                cause = f"hold {room:,.10g} jobs in all, but the workloads are {needed.max():,.10g}"
                if len(profile) > 1:
                    cause += f" up to {periods.labels[span[end - 1]]}"
                raise reader.error("sites", cause)


def _open_sites(given: Any, names: tuple[str, ...], reader: Reader) -> Ints:
    """The positions of the open sites: all, the first few, or those that are listed."""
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
    least = downward_curvature(matrix)
    if least:
        cause = (
            f"the game is not monotone: the matrix's symmetric part has the eigenvalue {least:.3g}"
        )
        raise reader.error("interaction", cause)
    for first in range(0, order, sites):
        block = matrix[first : first + sites, first : first + sites]
        if largest(block - block.T) > 1e-9 * largest(block):
            cause = f"the block of company {first // sites + 1} with itself should be symmetric"
            raise reader.error("interaction", f"{cause}, as the curvature of a utility is")
    return matrix


def _read_fees(
    keys: _DatacenterKeys, reader: Reader, shape: tuple[int, int], periods: int
) -> Floats:
    charges = validate(
        _DatacenterCharges, keys.charges, reader.scenario, f"{reader.heading}.charges"
    )
    return read_charges(charges.jobs, shape, periods, reader, "charges.jobs")

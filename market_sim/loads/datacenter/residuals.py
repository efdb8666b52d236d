"""How far companies are from their best response, and from another solution."""

from collections.abc import Sequence

import numpy as np

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.loads.datacenter.companies import Companies
from market_sim.loads.protocol import Response, Scales

_CANCELLING = 1e-7  # of terms that cancel, this share counts in a scale, for their rounding


def residuals(own: Companies, response: Response, price: Floats, scales: Scales) -> list[Residual]:
    """A gain counts against what moving a job changes: its bill and its queueing."""
    jobs, backlog, limit = own.jobs(response), own.backlog(response), own.backlog_limit
    scarcity = response.details["scarcity_price"].reshape(len(jobs), 1, -1)
    marginal = own.effects(jobs) - own.net_value + own.energy * own.at_sites(price) + scarcity
    money = _money(own, jobs, scales) + _CANCELLING * (np.abs(own.net_value) + scarcity)
    size, fixed = _sizes(own, jobs), own.fixed[:, None]
    cheapest = marginal.argmin(axis=2)[:, :, None]
    best, at_best = (np.take_along_axis(each, cheapest, axis=2) for each in (marginal, money))
    best = fixed * _within_reach(own, best[:, :, 0], backlog, _CANCELLING * size)[:, :, None]
    stakes = np.maximum(money, fixed * at_best)
    movable = np.where(marginal > best, jobs / size[:, None], 1.0)

    room = own.capacity - jobs.sum(axis=1, keepdims=True)
    site_jobs = np.clip(own.capacity, _CANCELLING * size.max(), size.sum())
    misplaced = [
        (own.fixed * (jobs.sum(axis=2) + np.diff(backlog, axis=0, prepend=0) - own.arrivals), size),
        (np.minimum(jobs, 0.0).min(axis=2), size),
        (backlog - np.clip(backlog, 0.0, limit), size),
        (np.minimum(room, 0.0), site_jobs),
    ]
    gains = [
        (marginal - best, stakes, movable),
        (scarcity, money.min(axis=1, keepdims=True), np.where(scarcity > 0, room / site_jobs, 1.0)),
    ]
    wrong, sizes = _flat(misplaced)
    gain, stake, weight = _flat(gains)
    return [
        Residual.of("jobs accounted for", wrong, "jobs", sizes),
        Residual.of("load matches jobs", response.load_mw - own.load(jobs), "MW", scales.load),
        Residual.of("companies' gain from moving", gain, "$/job", stake, weight),
    ]


def differences(own: Companies, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
    """Allocations are unique only so far as they move marginal utilities."""
    jobs = own.jobs(ours)
    change = jobs - own.jobs(theirs)
    felt = np.abs(
        (own.effects(change) + own.times(own.interaction.T, change) + own.markup(change)) / 2
    )
    felt /= np.maximum(_money(own, jobs, scales), 1e-300)
    return [Residual.of("allocations", change, "jobs", _sizes(own, jobs)[:, None], felt)]


def _within_reach(own: Companies, cheapest: Floats, backlog: Floats, dust: Floats) -> Floats:
    """The least cost of a job, if it may also run later, or earlier than it does."""
    later, earlier, wait = cheapest.copy(), cheapest.copy(), own.hours * own.waiting
    postpone = np.where(backlog < own.backlog_limit - dust, wait, np.inf)
    advance = np.where(backlog > dust, -wait, np.inf)
    for period in range(1, len(cheapest)):
        earlier[period] = np.minimum(earlier[period], earlier[period - 1] + advance[period - 1])
        later[-period - 1] = np.minimum(later[-period - 1], later[-period] + postpone[-period - 1])
    return np.minimum(later, earlier)


def _money(own: Companies, jobs: Floats, scales: Scales) -> Floats:
    """The part of a job's cost that choices can change."""
    return own.energy * own.at_sites(scales.price) + np.abs(own.effects(jobs))


def _sizes(own: Companies, jobs: Floats) -> Floats:
    """By company, what its misplaced jobs are measured against."""
    most = np.abs(jobs).sum(axis=2).max(axis=0)
    return np.maximum(most, _CANCELLING * np.minimum(own.typical_jobs, most.max() or np.inf))


def _flat(groups: Sequence[tuple[Floats, ...]]) -> list[Floats]:
    whole = [np.broadcast_arrays(*group) for group in groups]
    return [np.concatenate([part.ravel() for part in parts]) for parts in zip(*whole)]

"""Companies and their sites over one or more periods.

Arrays of jobs are by period, company and site. The backlog is the jobs that have arrived and wait.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from market_sim._types import Bools, Floats, Ints
from market_sim.loads.datacenter.data import CompanyData
from market_sim.loads.datacenter.interaction import cross_effects
from market_sim.loads.protocol import Response
from market_sim.solvers import sparse


@dataclass(frozen=True, eq=False, kw_only=True)
class Companies(CompanyData):
    """The scenario's data, and the arrays that the program and the response derive from it."""

    interaction: sp.csr_array  # M^NE
    delay: Ints  # by company, the whole periods for which a job may wait

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.profile), len(self.companies), len(self.sites)

    @cached_property
    def fixed(self) -> Bools:
        """By company, whether it has a fixed workload."""
        return ~np.isnan(self.workload)

    @cached_property
    def arrivals(self) -> Floats:
        """By period and company, the jobs of its fixed workload."""
        return np.outer(self.profile, np.nan_to_num(self.workload))

    @cached_property
    def backlog_limit(self) -> Floats:
        """By period and company, the largest backlog at the period's end.

        That is what arrived in the last `delay` periods. No job is left when the window ends.
        """
        arrived = np.vstack([np.zeros(len(self.delay)), self.arrivals.cumsum(axis=0)])
        since = np.maximum(np.arange(1, len(arrived))[:, None] - self.delay, 0)
        limit = arrived[1:] - np.take_along_axis(arrived, since, axis=0)
        limit[-1] = 0.0
        return limit

    @cached_property
    def net_value(self) -> Floats:
        """What a job is worth after its fee."""
        return self.centred(
            np.broadcast_to(self.value - self.fees[: len(self.profile)], self.shape)
        )

    @cached_property
    def price_effect(self) -> sp.csr_array:
        """What a company expects one more job to add to the bill of each of its other jobs.

        The matrix has a row and a column for each period, company and site.

        Sites at one bus share its price, so a MW at one of them raises the price of all.
        """
        periods, companies, sites = self.shape
        job = np.arange(periods * companies * sites).reshape(self.shape)
        entries = []
        if self.impact.any():
            root = np.sqrt(np.broadcast_to(self.impact[:periods], self.shape))
            site, other = np.nonzero(self.site_bus[:, None] == self.site_bus)
            entries.append((job[..., site], job[..., other], root[..., site] * root[..., other]))
        if self.automatic is not None and self.slopes is not None:
            node = (len(self.buses) * np.arange(periods)[:, None] + self.site_bus).ravel()
            among_sites = self.slopes[np.ix_(node, node)]
            row, column = np.nonzero(among_sites)
            for company in np.flatnonzero(self.automatic):
                its_jobs = job[:, company].ravel()
                entries.append((its_jobs[row], its_jobs[column], among_sites[row, column]))
        flat = (
            (rows.ravel(), columns.ravel(), self.energy**2 * slope.ravel())
            for rows, columns, slope in entries
        )
        return sp.csr_array(sparse((job.size, job.size), *flat))

    @cached_property
    def cross(self) -> sp.csr_array:
        """The part of `interaction` that lies between different companies."""
        return cross_effects(self.interaction, len(self.sites))

    @cached_property
    def typical_jobs(self) -> Floats:
        """By company: its workload, or else the most that it would run at one site."""
        own_effect = self.price_effect.diagonal().reshape(self.shape).min(axis=0)
        stiffness = self.interaction.diagonal().reshape(self.value.shape) + own_effect
        worth = np.maximum(self.net_value.max(axis=0), 0.0)
        wanted = np.divide(worth, stiffness, out=np.full(worth.shape, np.inf), where=stiffness > 0)
        wanted = np.minimum(wanted, self.capacity)
        free = np.where(np.isfinite(wanted), wanted, 0.0).max(axis=1)
        jobs = np.where(self.fixed, self.arrivals.max(axis=0), free)
        return np.where(jobs > 0, jobs, jobs.max() or 1 / (self.energy or 1e-3))

    def centred(self, value: Floats) -> Floats:
        """Subtract its best value from the values of each company with a fixed workload.

        It runs every job anyway, and a large constant would cost the solver its accuracy.
        """
        return value - np.where(self.fixed, value.max(axis=(0, 2)), 0.0)[:, None]

    def jobs(self, response: Response) -> Floats:
        return response.details["allocation"].reshape(self.shape)

    def backlog(self, response: Response) -> Floats:
        """By period and company, as the rate of jobs an hour that would clear it in one period."""
        none = np.zeros(self.shape[:2])
        return response.details.get("backlog", none).reshape(none.shape) / self.hours

    def times(self, matrix: sp.sparray, jobs: Floats) -> Floats:
        """Multiply each period's jobs by a matrix over companies and sites."""
        return (matrix @ jobs.reshape(len(jobs), -1).T).T.reshape(jobs.shape)

    def effects(self, jobs: Floats) -> Floats:
        """What the present jobs add to the cost of one more, in queueing and in `markup`."""
        return self.times(self.interaction, jobs) + self.markup(jobs)

    def markup(self, jobs: Floats) -> Floats:
        """What a company expects one more job to add to the bill of those that it runs already."""
        return (self.price_effect @ jobs.ravel()).reshape(jobs.shape)

    def utility(self, jobs: Floats) -> Floats:
        congestion = (self.times(self.interaction, jobs) + self.times(self.cross, jobs)) / 2
        return jobs * (self.value - congestion)

    def load(self, jobs: Floats) -> Floats:
        return (jobs.sum(axis=1) @ self._energy_at_bus).ravel()

    def at_sites(self, by_bus: Floats) -> Floats:
        """Turn values by period and bus into those at each site, shaped to multiply jobs."""
        return by_bus.reshape(len(self.profile), 1, -1)[:, :, self.site_bus]

    @cached_property
    def _energy_at_bus(self) -> Floats:
        return self.energy * (self.site_bus[:, None] == np.arange(len(self.buses)))

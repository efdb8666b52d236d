"""The companies' game (20), and best responses in it.

Company k's marginal disutility at site j is (M x)[k, j] - value[k, j] plus what a job costs there.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from market_sim._jit import kernel
from market_sim._types import Floats, Ints

# A company's regret is the most that it could gain for each job that it moves. While the others
# still move, it need only cut its regret to this share.
_ROUGH = 0.05


class Game(NamedTuple):
    first_entry: Ints  # this and the next two are M, as a compressed sparse row matrix
    column: Ints
    entry: Floats
    own_block: Floats  # by company, M's block of that company with itself
    value: Floats  # eta less fees, by company and site
    fixed: np.ndarray  # whether the company's workload is fixed
    site_bus: Ints

    @classmethod
    def of(
        cls, interaction: sp.csr_array, value: Floats, workload: Floats, site_bus: Ints
    ) -> "Game":
        companies, sites = value.shape
        entries = interaction.tocoo()
        company, site = np.divmod(entries.coords[0], sites)
        other, other_site = np.divmod(entries.coords[1], sites)
        same = company == other
        own_block = np.zeros((companies, sites, sites))
        own_block[company[same], site[same], other_site[same]] = entries.data[same]
        return cls(
            first_entry=interaction.indptr.astype(np.int64),
            column=interaction.indices.astype(np.int64),
            entry=interaction.data,
            own_block=own_block,
            value=value,
            fixed=~np.isnan(workload),
            site_bus=site_bus.astype(np.int64),
        )


class JobPrices(NamedTuple):
    """A job at a site costs `base[site] + slope[bus] * (all jobs at that bus)`, in $."""

    base: Floats
    slope: Floats
    negligible_gain: float  # a gain per job below this is not worth moving for


@kernel
def best_response(
    game: Game, prices: JobPrices, allocation: Floats, company: int, share: float
) -> float:
    """Move one company's jobs until its regret is `share` of what it was.

    Returns the regret that it had at first, or infinity if there is no end to its gain.
    """
    first_entry, column, entry, own_block, value, fixed, site_bus = game
    base, slope, negligible_gain = prices
    sites, own_jobs, all_jobs = len(site_bus), allocation[company], allocation.reshape(-1)
    at_bus = np.zeros(len(slope))
    for other in range(len(allocation)):
        for site in range(sites):
            at_bus[site_bus[site]] += allocation[other, site]
    marginal, curvature = np.empty(sites), own_block[company].copy()
    for site in range(sites):
        bus, row = site_bus[site], company * sites + site
        total = base[site] + slope[bus] * at_bus[bus] - value[company, site]
        for position in range(first_entry[row], first_entry[row + 1]):
            total += entry[position] * all_jobs[column[position]]
        marginal[site] = total
        for other_site in range(sites):
            curvature[site, other_site] += slope[bus] * (site_bus[other_site] == bus)

    first_regret = 0.0
    for move in range(100 * sites):
        # With a free workload, jobs also come from and go to "not run", numbered -1.
        from_site = to_site = -1
        highest_cost, lowest_cost = (-np.inf, np.inf) if fixed[company] else (0.0, 0.0)
        for site in range(sites):
            if own_jobs[site] > 0 and marginal[site] > highest_cost:
                from_site, highest_cost = site, marginal[site]
            if marginal[site] < lowest_cost:
                to_site, lowest_cost = site, marginal[site]
        regret = max(highest_cost - lowest_cost, 0.0)
        if move == 0:
            first_regret = regret
        if not regret > max(negligible_gain, share * first_regret):
            break
        cost_slope = curvature[to_site, to_site] * (to_site >= 0) + curvature[
            from_site, from_site
        ] * (from_site >= 0)
        if from_site >= 0 and to_site >= 0:
            cost_slope -= 2 * curvature[from_site, to_site]
        jobs = min(regret / max(cost_slope, 0.0), own_jobs[from_site] if from_site >= 0 else np.inf)
        if jobs == np.inf:
            return np.inf
        for site, change in ((to_site, jobs), (from_site, -jobs)):
            if site >= 0:
                own_jobs[site] += change
                for other_site in range(sites):
                    marginal[other_site] += change * curvature[site, other_site]
    return first_regret


@kernel
def take_turns(
    game: Game, prices: JobPrices, allocation: Floats, most_turns: int
) -> tuple[int, float]:
    """Let companies respond in turn; return the turns taken and the last turn's worst regret.

    It gives up early when regrets do not shrink, as in a strongly asymmetric game.
    """
    regret, earlier = 0.0, np.inf
    for turn in range(1, most_turns + 1):
        regret = 0.0
        for company in range(len(allocation)):
            regret = max(regret, best_response(game, prices, allocation, company, _ROUGH))
        if regret <= prices.negligible_gain or regret == np.inf:
            return turn, regret
        if turn % 20 == 0:
            if regret > earlier / 2:
                return turn, regret
            earlier = regret
    return most_turns, regret

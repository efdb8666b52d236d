"""The companies' game (20), and best responses in it.

Company k's marginal disutility at site j is (M x)[k, j] - value[k, j] plus what a job costs there.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from market_sim._jit import kernel
from market_sim._types import Floats, Ints

_ROUGH = 0.05  # while others still move, a company need only cut its own regret to this share


class Game(NamedTuple):
    first_entry: Ints  # M^NE, row by row
    column: Ints
    entry: Floats
    own: Floats  # its diagonal blocks, by company
    value: Floats  # eta less fees, by company and site
    fixed: np.ndarray  # whether the company's workload is fixed
    site_bus: Ints

    @classmethod
    def of(
        cls, interaction: sp.csr_array, value: Floats, workload: Floats, site_bus: Ints
    ) -> "Game":
        companies, sites = value.shape
        entries = interaction.tocoo()
        (company, site), (other, other_site) = (np.divmod(i, sites) for i in entries.coords)
        own, same = np.zeros((companies, sites, sites)), company == other
        own[company[same], site[same], other_site[same]] = entries.data[same]
        index = (array.astype(np.int64) for array in (interaction.indptr, interaction.indices))
        first_entry, column = index
        fixed = ~np.isnan(workload)
        return cls(
            first_entry, column, interaction.data, own, value, fixed, site_bus.astype(np.int64)
        )


class JobPrices(NamedTuple):
    """A job at a site costs `base[site] + slope[bus] * (all jobs at that bus)`, in $."""

    base: Floats
    slope: Floats
    enough: float  # a gain per job that is not worth moving for


@kernel
def best_response(
    game: Game, prices: JobPrices, allocation: Floats, company: int, share: float
) -> float:
    """Move one company's jobs until its regret is `share` of what it was, which is returned.

    Regret is the most that it could gain per job moved; infinite if there is no end to the gain.
    """
    first_entry, column, entry, own, value, fixed, site_bus = game
    base, slope, enough = prices
    sites, mine, everyone = len(site_bus), allocation[company], allocation.reshape(-1)
    at_bus = np.zeros(len(slope))
    for other in range(len(allocation)):
        for site in range(sites):
            at_bus[site_bus[site]] += allocation[other, site]
    marginal, curvature = np.empty(sites), own[company].copy()
    for site in range(sites):
        bus, row = site_bus[site], company * sites + site
        total = base[site] + slope[bus] * at_bus[bus] - value[company, site]
        for position in range(first_entry[row], first_entry[row + 1]):
            total += entry[position] * everyone[column[position]]
        marginal[site] = total
        for other_site in range(sites):
            curvature[site, other_site] += slope[bus] * (site_bus[other_site] == bus)

    first_regret = 0.0
    for move in range(100 * sites):
        # With a free workload, jobs also come from and go to "not run", numbered -1.
        giver = taker = -1
        dearest, cheapest = (-np.inf, np.inf) if fixed[company] else (0.0, 0.0)
        for site in range(sites):
            if mine[site] > 0 and marginal[site] > dearest:
                giver, dearest = site, marginal[site]
            if marginal[site] < cheapest:
                taker, cheapest = site, marginal[site]
        regret = max(dearest - cheapest, 0.0)
        if move == 0:
            first_regret = regret
        if not regret > max(enough, share * first_regret):
            break
        stiffness = curvature[taker, taker] * (taker >= 0) + curvature[giver, giver] * (giver >= 0)
        if giver >= 0 and taker >= 0:
            stiffness -= 2 * curvature[giver, taker]
        jobs = min(regret / max(stiffness, 0.0), mine[giver] if giver >= 0 else np.inf)
        if jobs == np.inf:
            return np.inf
        for site, change in ((taker, jobs), (giver, -jobs)):
            if site >= 0:
                mine[site] += change
                for other_site in range(sites):
                    marginal[other_site] += change * curvature[site, other_site]
    return first_regret


@kernel
def take_turns(game: Game, prices: JobPrices, allocation: Floats, most: int) -> tuple[int, float]:
    """Let companies respond in turn; return the turns taken and the last turn's worst regret.

    It gives up early when regrets do not shrink, as in a strongly asymmetric game.
    """
    regret, earlier = 0.0, np.inf
    for turn in range(1, most + 1):
        regret = 0.0
        for company in range(len(allocation)):
            regret = max(regret, best_response(game, prices, allocation, company, _ROUGH))
        if regret <= prices.enough or regret == np.inf:
            return turn, regret
        if turn % 20 == 0:
            if regret > earlier / 2:
                return turn, regret
            earlier = regret
    return most, regret

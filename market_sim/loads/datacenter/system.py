"""AI companies as a load system: their Nash equilibrium (24) at the posted prices."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from market_sim._reductions import largest, totals
from market_sim._types import Floats, Ints
from market_sim.formats.frames import Frame
from market_sim.loads.charges import Chargeable
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.datacenter.game import Game, JobPrices, best_response, take_turns
from market_sim.loads.datacenter.interaction import convex_welfare, cross_effects
from market_sim.loads.programs import Quadratic
from market_sim.loads.protocol import Objective, PriceSignal, Residual, Response, Scales
from market_sim.loads.system import Knob, Move
from market_sim.solvers import Solution, sparse

_MOST_TURNS = 400
_ROUNDING = 1e-15
_CANCELLING = 1e-7  # of terms that cancel, this share counts in a scale, for their rounding


@dataclass(frozen=True, eq=False)
class DatacenterSystem(Quadratic, Chargeable):
    buses: tuple[str, ...]
    sites: tuple[str, ...]
    companies: tuple[str, ...]
    site_bus: Ints
    capacity: Floats  # jobs, shared by the companies
    value: Floats  # eta, by company and site
    fees: Floats  # $ a job, by company and site
    workload: Floats  # NaN where it is free
    interaction: sp.csr_array  # M^NE
    energy: float  # q, in MWh a job

    kind = "datacenter"
    role = "Company"

    @cached_property
    def game(self) -> Game:
        return Game.of(
            self.interaction, self._centred(self.value - self.fees), self.workload, self.site_bus
        )

    @property
    def members(self) -> tuple[str, ...]:
        return self.companies

    def respond(self, signal: PriceSignal) -> Response:
        return self._settle(signal, *self._opening_position(signal))

    def respond_in_turn(self, signal: PriceSignal, each: Callable[[Move], None]) -> Response:
        """Each company solves (20) at the new prices; then they react to each other."""
        prices, allocation = self._opening_position(signal)
        each(lambda company: best_response(self.game, prices, allocation, company, 1e-3))
        return self._settle(signal, prices, allocation)

    def _opening_position(self, signal: PriceSignal) -> tuple[JobPrices, Floats]:
        """What jobs now cost, and where they ran last."""
        base = self.energy * signal.intercept[self.site_bus]
        if signal.previous is not None and signal.previous.details:
            allocation = signal.previous.details["allocation"].copy()
        else:
            allocation = np.outer(np.nan_to_num(self.workload), 1 / np.full(len(base), len(base)))
        price, jobs = np.abs(signal.price[self.site_bus]), allocation.sum(axis=0)
        bill = self.energy * (price[jobs > 0] if jobs.any() else price).min()
        effects = np.abs(self._effects(allocation)).max(axis=1)
        enough = signal.tolerance * (bill + effects.min()) + _ROUNDING * effects.max()
        return JobPrices(base, self.energy**2 * signal.slope, enough), allocation

    def _settle(self, signal: PriceSignal, prices: JobPrices, allocation: Floats) -> Response:
        """Play best responses out.

        If they do not settle, or overfill a site, the system solves its own variational
        inequality, which also puts a scarcity price on each full site.
        """
        turns, regret = take_turns(self.game, prices, allocation, _MOST_TURNS)
        if regret <= prices.enough and (allocation.sum(axis=0) <= self.capacity).all():
            response = self._describe(allocation, np.zeros(len(self.sites)))
            state = signal.previous.state if signal.previous else None
            error = signal.tolerance * regret / prices.enough if regret else 0.0
            return replace(response, iterations=turns, error=error, state=state)
        return replace(super().respond(signal), iterations=turns + 1)

    def program(self, objective: Objective) -> ConvexProgram:
        """The variables are the allocation, then the room left at each site with a capacity."""
        jobs, sites = self.value.size, len(self.sites)
        company, site = np.divmod(np.arange(jobs), sites)
        fixed, limited = ~np.isnan(self.workload), np.isfinite(self.capacity)
        rooms, workloads = int(limited.sum()), int(fixed.sum())
        size = jobs + rooms
        if objective == "welfare":
            hessian, cost = convex_welfare(
                self.interaction, self._centred(self.value), self.workload
            )
        else:
            hessian, cost = self.interaction, -self.game.value.ravel()
        entries = hessian.tocoo()
        in_workload, in_capacity = np.flatnonzero(fixed[company]), np.flatnonzero(limited[site])
        return ConvexProgram(
            load=sparse(
                (len(self.buses), size), (self.site_bus[site], np.arange(jobs), self.energy)
            ),
            cost=np.concatenate([cost, np.zeros(rooms)]),
            hessian=sparse((size, size), (*entries.coords, entries.data)),
            matrix=sparse(
                (workloads + rooms, size),
                (np.cumsum(fixed)[company[in_workload]] - 1, in_workload, 1.0),
                (workloads + np.cumsum(limited)[site[in_capacity]] - 1, in_capacity, 1.0),
                (workloads + np.arange(rooms), jobs + np.arange(rooms), 1.0),
            ),
            rhs=np.concatenate([self.workload[fixed], self.capacity[limited]]),
            scale=np.r_[
                np.repeat(self._typical_jobs, sites), np.full(rooms, self._typical_jobs.max())
            ],
        )

    def describe(self, solution: Solution) -> Response:
        allocation = np.maximum(solution.x[: self.value.size], 0.0).reshape(self.value.shape)
        limited, scarcity = np.isfinite(self.capacity), np.zeros(len(self.sites))
        scarcity[limited] = np.maximum(-solution.dual[len(solution.dual) - limited.sum() :], 0.0)
        return self._describe(allocation, scarcity)

    def decision(self, response: Response) -> Floats:
        allocation = response.details["allocation"]
        room = self.capacity - allocation.sum(axis=0)
        return np.concatenate([allocation.ravel(), room[np.isfinite(room)]])

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        """A gain counts against what moving a job changes: its bill and its queueing."""
        allocation, scarcity = response.details["allocation"], response.details["scarcity_price"]
        fixed, value, effects = self.game.fixed, self.game.value, self._effects(allocation)
        marginal = effects - value + self.energy * price[self.site_bus] + scarcity
        money = self._money(allocation, scales) + _CANCELLING * (np.abs(value) + scarcity)
        cheapest = np.arange(len(marginal)), marginal.argmin(axis=1)
        best = np.where(fixed, marginal[cheapest], 0.0)[:, None]
        stakes = np.maximum(money, (fixed * money[cheapest])[:, None])
        jobs, load = self._jobs(allocation), self._load(allocation)
        room = self.capacity - allocation.sum(axis=0)
        movable = np.where(marginal > best, allocation / jobs[:, None], 1.0)
        site_jobs = np.clip(self.capacity, _CANCELLING * jobs.max(), jobs.sum())
        misplaced = [
            np.where(fixed, allocation.sum(axis=1) - self.workload, 0.0),
            np.minimum(allocation, 0.0).min(axis=1),
            np.minimum(room, 0.0),
        ]
        return [
            Residual.of(
                "jobs accounted for",
                np.concatenate(misplaced),
                "jobs",
                np.r_[jobs, jobs, site_jobs],
            ),
            Residual.of("load matches jobs", response.load_mw - load, "MW", scales.load),
            Residual.of(
                "companies' gain from moving",
                np.r_[(marginal - best).ravel(), scarcity],
                "$/job",
                np.r_[stakes.ravel(), money.min(axis=0)],
                np.r_[movable.ravel(), np.where(scarcity > 0, room / site_jobs, 1.0)],
            ),
        ]

    def differences(self, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
        """Allocations are unique only so far as they move marginal utilities."""
        allocation = ours.details["allocation"]
        change = allocation - theirs.details["allocation"]
        felt = np.abs((self.interaction + self.interaction.T) @ change.ravel() / 2)
        felt = felt.reshape(change.shape) / np.maximum(self._money(allocation, scales), 1e-300)
        return [Residual.of("allocations", change, "jobs", self._jobs(allocation)[:, None], felt)]

    def at_prices_of(self, response: Response, other: Response) -> Response:
        scarcity = other.details["scarcity_price"]
        return replace(response, details={**response.details, "scarcity_price": scarcity})

    def own_costs(self, response: Response) -> float:
        allocation = response.details["allocation"]
        return float(np.abs(allocation * self._effects(allocation)).sum())

    def bills(self, response: Response, price: Floats) -> dict[str, float]:
        owed = response.details["allocation"] @ (self.energy * price[self.site_bus])
        return dict(zip(self.companies, owed.tolist()))

    def tables(self, response: Response, price: Floats, hours: float) -> dict[str, Frame]:
        jobs, lmp = response.details["allocation"], price[self.site_bus]
        company, site = np.divmod(np.arange(jobs.size), len(self.sites))
        cross = (self._cross @ jobs.ravel()).reshape(jobs.shape)
        utility = jobs * (self.value - (self._effects(jobs) + cross) / 2)
        money = {"utility": utility, "bill": self.energy * jobs * lmp, "fees": jobs * self.fees}
        at_site = jobs.sum(axis=0)
        return {
            "jobs": Frame(
                {
                    "company": np.array(self.companies)[company].tolist(),
                    "site": np.array(self.sites)[site].tolist(),
                },
                {"jobs": jobs.ravel(), "load_mw": self.energy * jobs.ravel()},
                {"jobs": "an hour"},
            ),
            "companies": Frame(
                {"company": self.companies},
                {
                    "jobs": jobs.sum(axis=1),
                    **{name: hours * own.sum(axis=1) for name, own in money.items()},
                },
                {"jobs": "an hour", **dict.fromkeys(money, "$")},
            ),
            "sites": Frame(
                {"site": self.sites},
                {
                    "bus": np.array(self.buses)[self.site_bus],
                    "jobs": at_site,
                    "load_mw": self.energy * at_site,
                    "price": lmp,
                    "scarcity_price": response.details["scarcity_price"],
                },
                {"jobs": "an hour", "price": "$/MWh", "scarcity_price": "$/job"},
            ),
        }

    def knobs(self) -> list[Knob]:
        return [Knob("energy_kwh", "{:g} kWh a job", 1000 * self.energy)]

    def charges_paid(self, response: Response) -> float:
        return float((response.details["allocation"] * self.fees).sum())

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        """Each job pays the queueing that it causes to other companies' jobs."""
        fees = self._cross.T @ optimum.details["allocation"].ravel()
        return {"jobs": fees.reshape(self.value.shape)}

    def with_charges(self, charges: Mapping[str, Floats]) -> "DatacenterSystem":
        return replace(self, fees=charges["jobs"])

    @cached_property
    def _cross(self) -> sp.csr_array:
        return cross_effects(self.interaction, len(self.sites))

    @cached_property
    def _has_potential(self) -> bool:
        return largest((self._cross - self._cross.T).data) <= 1e-14 * largest(self._cross.data)

    @cached_property
    def _typical_jobs(self) -> Floats:
        """By company: its workload, or else the most that it would run at one site."""
        stiffness = self.interaction.diagonal().reshape(self.value.shape)
        worth = np.maximum(self.game.value, 0.0)
        wanted = np.divide(worth, stiffness, out=np.full(worth.shape, np.inf), where=stiffness > 0)
        wanted = np.minimum(wanted, self.capacity)
        free = np.where(np.isfinite(wanted), wanted, 0.0).max(axis=1)
        jobs = np.where(self.game.fixed, self.workload, free)
        return np.where(jobs > 0, jobs, jobs.max() or 1 / (self.energy or 1e-3))

    def _centred(self, value: Floats) -> Floats:
        """Where a workload is fixed, only the differences between its values matter."""
        return value - np.where(np.isnan(self.workload), 0.0, value.max(axis=1))[:, None]

    def _money(self, allocation: Floats, scales: Scales) -> Floats:
        """By company and site, the part of a job's cost that choices can change."""
        return self.energy * scales.price[self.site_bus] + np.abs(self._effects(allocation))

    def _jobs(self, allocation: Floats) -> Floats:
        """By company, what its misplaced jobs are measured against."""
        jobs = np.abs(allocation).sum(axis=1)
        return np.maximum(jobs, _CANCELLING * np.minimum(self._typical_jobs, jobs.max() or np.inf))

    def _effects(self, allocation: Floats) -> Floats:
        return (self.interaction @ allocation.ravel()).reshape(allocation.shape)

    def _load(self, allocation: Floats) -> Floats:
        return self.energy * totals(self.site_bus, allocation.sum(axis=0), len(self.buses))

    def _describe(self, allocation: Floats, scarcity: Floats) -> Response:
        x = allocation.ravel()
        selfish = float(x @ (self.interaction @ x / 2 - self.value.ravel()))
        return Response(
            self._load(allocation),
            disutility=selfish + float(x @ (self._cross @ x)) / 2,
            potential=selfish + float(x @ self.fees.ravel()) if self._has_potential else math.nan,
            details={"allocation": allocation, "scarcity_price": scarcity},
        )

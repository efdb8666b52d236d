"""AI companies as a load system: their Nash equilibrium (24) at the posted prices."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from market_sim._reductions import largest
from market_sim._residual import Residual
from market_sim._types import Bools, Floats
from market_sim.formats.frames import Frame
from market_sim.grid.periods import Periods
from market_sim.loads.charges import Chargeable
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.datacenter import residuals
from market_sim.loads.datacenter.companies import Companies
from market_sim.loads.datacenter.game import Game, JobPrices, best_response, take_turns
from market_sim.loads.datacenter.program import companies_program, read_solution, variables
from market_sim.loads.datacenter.tables import datacenter_tables
from market_sim.loads.playable import Playable, Seat
from market_sim.loads.protocol import Objective, PriceSignal, Response, Scales
from market_sim.loads.strategic import SLOPE, SLOPE_MATRIX, Strategic
from market_sim.loads.system import Knob, Move
from market_sim.solvers import Solution

_MOST_TURNS = 400
_ROUNDING = 1e-15  # of a job's cost
_NEGLIGIBLE = 1e-7  # of the largest load


@dataclass(frozen=True, eq=False)
class DatacenterSystem(Companies, Playable, Chargeable, Strategic):
    horizon: Floats | None = None  # the profile of the whole market; None once `over` has cut it

    kind = "datacenter"
    role = "Company"

    @property
    def ties_periods(self) -> bool:
        return bool(self.delay.any())

    @property
    def spans_periods(self) -> bool:
        return True

    def over(self, periods: Periods, span: range) -> "DatacenterSystem":
        if self.horizon is None:
            return self
        if len(span) == 1 and len(self.fees) == 1 and self.horizon[span.start] == 1:
            return self  # nothing differs, and the cached arrays stay
        rows = slice(span.start, span.stop)
        fees = self.fees if len(self.fees) == 1 else self.fees[rows]
        profile = self.horizon[rows]
        return replace(self, profile=profile, horizon=None, fees=fees, replaced_fees=None)

    def in_period(self, response: Response, period: int) -> Response:
        rows = slice(period, period + 1)
        fees = self.fees if len(self.fees) == 1 else self.fees[rows]
        impact = self.impact if len(self.impact) == 1 else self.impact[rows]
        nodes = slice(period * len(self.buses), (period + 1) * len(self.buses))
        slopes = None if self.slopes is None else self.slopes[nodes, nodes]
        hour = replace(self, profile=self.profile[rows], fees=fees, impact=impact, slopes=slopes)
        hour.__dict__.update(cross=self.cross, _has_potential=self._has_potential)  # already known
        scarcity = response.details["scarcity_price"]
        return hour._describe(
            self.jobs(response)[rows], self.backlog(response)[rows], scarcity[rows]
        )

    @property
    def members(self) -> tuple[str, ...]:
        return self.companies

    def respond(self, signal: PriceSignal) -> Response:
        return self.respond_in_turn(signal, lambda move: None)

    def respond_in_turn(self, signal: PriceSignal, each: Callable[[Move], None]) -> Response:
        """Each company solves (20) at the new prices; then they react to each other.

        The companies' joint program is solved instead if there are several periods, if the turns do
        not settle, or if they overfill a site. It also puts a scarcity price on each full site.
        """
        if len(self.profile) > 1:
            return super().respond(signal)
        prices, allocation = self._prices_and_start(signal)
        each(lambda company: best_response(self._game, prices, allocation, company, 1e-3))
        turns, regret = take_turns(self._game, prices, allocation, _MOST_TURNS)
        if regret <= prices.negligible_gain and (allocation.sum(axis=0) <= self.capacity).all():
            no_backlog, no_scarcity = (
                np.zeros((1, len(self.companies))),
                np.zeros((1, len(self.sites))),
            )
            response = self._describe(allocation[None], no_backlog, no_scarcity)
            state = signal.previous.state if signal.previous else None
            error = signal.tolerance * regret / prices.negligible_gain if regret else 0.0
            return replace(response, iterations=turns, error=error, state=state)
        return replace(super().respond(signal), iterations=turns + 1)

    def program(self, objective: Objective) -> ConvexProgram:
        return (
            self._equilibrium_program
            if objective == "equilibrium"
            else companies_program(self, objective)
        )

    def describe(self, solution: Solution) -> Response:
        return self._describe(*read_solution(self, solution))

    def decision(self, response: Response) -> Floats:
        return variables(self, response)

    def residuals(self, response: Response, price: Floats, scales: Scales) -> list[Residual]:
        return residuals.residuals(self, response, price, scales)

    def differences(self, ours: Response, theirs: Response, scales: Scales) -> list[Residual]:
        return residuals.differences(self, ours, theirs, scales)

    def at_prices_of(self, response: Response, other: Response) -> Response:
        scarcity = other.details["scarcity_price"]
        return replace(response, details={**response.details, "scarcity_price": scarcity})

    def own_costs(self, response: Response) -> float:
        jobs = self.jobs(response)
        congestion = float(np.abs(jobs * self.effects(jobs)).sum())
        return congestion + self._waiting_cost(self.backlog(response))

    def bills(self, response: Response, price: Floats) -> dict[str, float]:
        owed = (self.energy * self.jobs(response) * self.at_sites(price)).sum(axis=(0, 2))
        return dict(zip(self.companies, owed.tolist()))

    def seats(self) -> dict[str, Seat]:
        """An action has the MW for each period and site."""
        job = np.arange(np.prod(self.shape)).reshape(self.shape)
        most_due = self.arrivals.max(axis=0) + self.backlog_limit.max(axis=0)
        most_jobs = np.minimum(np.where(self.fixed, most_due, np.inf), self.capacity.max())
        seats = {}
        for company, name in enumerate(self.companies):
            its_jobs, most_mw = job[:, company].ravel(), self.energy * float(most_jobs[company])
            seats[name] = Seat(its_jobs, np.arange(len(its_jobs)), len(its_jobs), most_mw)
        return seats

    def payoffs(self, response: Response, price: Floats) -> dict[str, float]:
        jobs = self.jobs(response)
        paid = jobs * (self.fees[: len(jobs)] + self.energy * self.at_sites(price))
        waited = self.hours * self.waiting * self.backlog(response).sum(axis=0)
        payoff = (self.utility(jobs) - paid).sum(axis=(0, 2)) - waited
        return dict(zip(self.companies, payoff.tolist()))

    def tables(self, response: Response, price: Floats, hours: float) -> dict[str, Frame]:
        return datacenter_tables(self, response, price, hours)

    def knobs(self) -> list[Knob]:
        return [Knob("energy_kwh", "{:g} kWh a job", 1000 * self.energy)]

    def charges_paid(self, response: Response) -> float:
        return float((self.jobs(response) * self.fees[: len(self.profile)]).sum())

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        """Each job pays for the queueing that it causes to other companies' jobs. It is paid its
        markup, so that its company no longer holds jobs back to keep the price low."""
        jobs = self.jobs(optimum)
        fees = self.times(self.cross.T, jobs) - self.markup(jobs)
        return {"jobs": fees if len(fees) > 1 else fees[0]}

    def with_charges(self, charges: Mapping[str, Floats]) -> "DatacenterSystem":
        fees = charges["jobs"].reshape(-1, *self.value.shape)
        return replace(self, fees=fees, replaced_fees=self.fees)

    @property
    def has_market_power(self) -> bool:
        return self.automatic is not None or bool(self.impact.any())

    @property
    def awaits_slopes(self) -> bool:
        return self.automatic is not None and self.slopes is None

    def with_slopes(self, slopes: Floats) -> "DatacenterSystem":
        return replace(self, slopes=slopes)

    def heeds_slope(self, response: Response) -> Bools:
        assert self.automatic is not None
        load = self.load(self.jobs(response) * self.automatic[:, None])
        return load > _NEGLIGIBLE * largest(load)

    def taking_prices(self) -> "DatacenterSystem":
        return replace(self, impact=0 * self.impact[:1], automatic=None, slopes=None)

    @cached_property
    def _equilibrium_program(self) -> ConvexProgram:
        return companies_program(self, "equilibrium")

    @cached_property
    def _game(self) -> Game:
        with_market_power = sp.csr_array(self.interaction + self.price_effect)
        return Game.of(
            with_market_power, np.ascontiguousarray(self.net_value[0]), self.workload, self.site_bus
        )

    @cached_property
    def _has_potential(self) -> bool:
        return largest((self.cross - self.cross.T).data) <= 1e-14 * largest(self.cross.data)

    def _prices_and_start(self, signal: PriceSignal) -> tuple[JobPrices, Floats]:
        """What jobs cost under `signal`, and where they start: as last time, or spread evenly."""
        base = self.energy * signal.intercept[self.site_bus]
        if signal.previous is not None and signal.previous.details:
            allocation = signal.previous.details["allocation"].copy()
        else:
            allocation = np.outer(self.arrivals[0], 1 / np.full(len(base), len(base)))
        price, jobs = np.abs(signal.price[self.site_bus]), allocation.sum(axis=0)
        lowest_bill = self.energy * (price[jobs > 0] if jobs.any() else price).min()
        effects = np.abs(self.effects(allocation[None])[0]).max(axis=1)
        negligible_gain = (
            signal.tolerance * (lowest_bill + effects.min()) + _ROUNDING * effects.max()
        )
        return JobPrices(base, self.energy**2 * signal.slope, negligible_gain), allocation

    def _waiting_cost(self, backlog: Floats) -> float:
        return self.hours * float((backlog * self.waiting).sum())

    def _describe(self, jobs: Floats, backlog: Floats, scarcity: Floats) -> Response:
        value_and_congestion = np.vdot(jobs, self.times(self.interaction, jobs) / 2 - self.value)
        in_both_sums = value_and_congestion + self._waiting_cost(backlog)
        harm_to_others = np.vdot(jobs, self.times(self.cross, jobs)) / 2
        fees_and_markup = (jobs * (self.fees[: len(jobs)] + self.markup(jobs) / 2)).sum()
        details = {"allocation": jobs, "scarcity_price": scarcity}
        if self.delay.any():
            details["backlog"] = self.hours * backlog
        if self.slopes is not None:
            details[SLOPE] = self.slopes.diagonal().reshape(len(jobs), -1)
            details[SLOPE_MATRIX] = self.slopes.reshape(len(jobs), len(self.buses), -1)
        if len(jobs) == 1:
            details = {key: by_period[0] for key, by_period in details.items()}
        return Response(
            self.load(jobs),
            disutility=float(in_both_sums + harm_to_others),
            potential=float(in_both_sums + fees_and_markup) if self._has_potential else math.nan,
            details=details,
        )

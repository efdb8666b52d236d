"""The equilibrium beside the social optimum: what selfishness costs, and what would fix it."""

import math
import warnings
from functools import cache
from typing import Any

import numpy as np

from market_sim._types import Floats
from market_sim.checks.central import central_outcome, charged
from market_sim.checks.comparison import bill
from market_sim.checks.efficiency import first_order_gain
from market_sim.clearing.simulation import clear, clear_against
from market_sim.errors import InputWarning, SolverError
from market_sim.loads.charges import Chargeable
from market_sim.loads.programs import Convex
from market_sim.loads.strategic import Strategic
from market_sim.results.day import Day
from market_sim.results.result import Outcome, Result
from market_sim.scenarios.market import Market
from market_sim.studies.welfare.result import Welfare
from market_sim.windows.central import solve_central
from market_sim.windows.day import clear_day
from market_sim.windows.horizon import as_cleared

_ROUNDING = 1e-5  # of the generators' revenue, this share counts in the stakes


def welfare(market: Market, **settings: Any) -> Welfare:
    """Clear the market, solve P_SWM beside it, and apply Corollary 2. `settings` go to `clear`.

    For many periods the results are days, and the charges have a row for each period.
    """
    optimum = solve_central(market, "welfare")
    central = cache(lambda: central_outcome(market, "equilibrium"))
    equilibrium = (
        clear_day(market, **settings)
        if market.hours
        else clear_against(central, market, **settings)
    )
    if not (equilibrium.converged and optimum.converged):
        return Welfare(equilibrium, optimum)
    # The corollary is stated at a solution of P_GCE, and first-order tests need its accuracy.
    if isinstance(equilibrium, Day):
        gain, stakes = np.sum(
            [
                (
                    _gain(own.market, central_outcome(own.market, "equilibrium", own.outcome)),
                    _stakes(own),
                )
                for own in as_cleared(equilibrium)
            ],
            axis=0,
        ).tolist()
    else:
        own = equilibrium.market
        exact = central() if own is market else central_outcome(own, "equilibrium")
        gain, stakes = _gain(own, exact), _stakes(equilibrium)
    power = _market_power_loss(market, equilibrium, settings)
    return Welfare(equilibrium, optimum, gain, _charges(optimum), stakes, power)


def _market_power_loss(market: Market, found: Result | Day, settings: dict[str, Any]) -> float:
    if not any(system.has_market_power for system in market.having(Strategic).values()):
        return 0.0
    takers = market.taking_prices()
    other = clear_day(takers, **settings) if market.hours else clear(takers, **settings)
    return (
        found.social_cost - other.social_cost
        if other.converged and other.check.passed
        else math.nan
    )


def _gain(market: Market, equilibrium: Outcome) -> float:
    return market.period_hours * first_order_gain(market, equilibrium)


def _charges(optimum: Result | Day) -> dict[str, dict[str, Floats]]:
    """A day's have a row for each period. They are found by window, since a company's market power
    can reach from one period into another."""
    if isinstance(optimum, Day):
        each = [(_charges(own), own.market.grid.periods) for own in optimum.windows]
        return {
            name: {
                key: np.concatenate(
                    [own[name][key] if periods > 1 else [own[name][key]] for own, periods in each]
                )
                for key in keys
            }
            for name, keys in each[0][0].items()
        }
    return {
        name: system.corrective_charges(optimum.loads[name])
        if isinstance(system, Chargeable)
        else {}
        for name, system in optimum.market.loads.items()
    }


def _stakes(equilibrium: Result) -> float:
    market, outcome = equilibrium.market, equilibrium.solved()
    own = sum(
        system.own_costs(outcome.responses[name]) for name, system in market.having(Convex).items()
    )
    price = market.grid.price_levels(outcome.dispatch.lmp)[market.grid.offer_bus]
    generation = float(price @ abs(outcome.dispatch.output))
    return market.period_hours * (bill(market, outcome) + own + _ROUNDING * generation)


def with_corrective_charges(market: Market) -> Market:
    """The market with the tolls and fees under which its equilibrium is the social optimum.

    They replace any that the scenario sets. A market with no optimum is returned as it is, with
    a warning. Raises SolverError if the optimum was not found.
    """
    optimum = solve_central(market, "welfare")
    if (
        optimum.status == "infeasible"
        or (optimum.worst if market.hours else optimum).stop.unlimited
    ):
        message = f"{market.name} has no optimum, so no corrective charges are applied"
        warnings.warn(message, InputWarning, stacklevel=3)
        return market
    if not (optimum.converged and optimum.check.passed):
        cause = "Its certificate failed." if optimum.converged else optimum.message
        raise SolverError(f"{market.name}: corrective charges need the optimum. {cause}")
    return charged(market, _charges(optimum))

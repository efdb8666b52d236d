"""The equilibrium beside the social optimum: what selfishness costs, and what would fix it."""

import warnings
from functools import cache
from typing import Any

from market_sim.checks.central import central_outcome, corrected_for, solve_central
from market_sim.checks.comparison import bill
from market_sim.checks.efficiency import first_order_gain
from market_sim.clearing.simulation import clear_against
from market_sim.errors import InputWarning, SolverError
from market_sim.loads.charges import Chargeable
from market_sim.loads.programs import Convex
from market_sim.results.result import Result
from market_sim.results.welfare import Welfare
from market_sim.scenarios.market import Market

_ROUNDING = 1e-5  # of the generators' revenue, this share counts in the stakes


def welfare(market: Market, **settings: Any) -> Welfare:
    """Clear the market, solve P_SWM beside it, and apply Corollary 2. `settings` go to `clear`."""
    optimum = solve_central(market, "welfare")
    central = cache(lambda: central_outcome(market, "equilibrium"))
    equilibrium = clear_against(central, market, **settings)
    if not (equilibrium.converged and optimum.converged):
        return Welfare(equilibrium, optimum)
    # The corollary is stated at a solution of P_GCE, and first-order tests need its accuracy.
    gain = market.period_hours * first_order_gain(market, central())
    charges = {
        name: system.corrective_charges(optimum.loads[name])
        if isinstance(system, Chargeable)
        else {}
        for name, system in market.loads.items()
    }
    return Welfare(equilibrium, optimum, gain, charges, _stakes(equilibrium))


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
    if optimum.status == "infeasible" or optimum.stop.unlimited:
        message = f"{market.name} has no optimum, so no corrective charges are applied"
        warnings.warn(message, InputWarning, stacklevel=2)
        return market
    if not (optimum.converged and optimum.check.passed):
        cause = "Its certificate failed." if optimum.converged else optimum.message
        raise SolverError(f"{market.name}: corrective charges need the optimum. {cause}")
    return corrected_for(market, optimum.solved())

"""The equilibrium beside the social optimum: what selfishness costs, and what would fix it."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from market_sim._types import Floats, plain
from market_sim.checks.central import central_outcome, corrected_for, solve_central
from market_sim.checks.comparison import bill
from market_sim.checks.efficiency import first_order_gain
from market_sim.clearing.simulation import clear_against
from market_sim.errors import InputWarning, SolverError
from market_sim.results.result import Result
from market_sim.results.settlement import settle
from market_sim.scenarios.market import Market

_NEGLIGIBLE = 1e-7  # as a share of the costs that the flexible loads can change
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Welfare:
    """What `welfare` finds. Money is in $, and NaN unless both results converged.

    Attributes:
        first_order_gain: What Corollary 2's test could save to first order; zero if efficient.
        charges: By system, the tolls and fees that make the equilibrium efficient.
    """

    equilibrium: Result
    optimum: Result
    first_order_gain: float = math.nan
    charges: dict[str, dict[str, Floats]] = field(default_factory=dict)

    @property
    def status(self) -> str:
        return self.optimum.status if self.equilibrium.converged else self.equilibrium.status

    @property
    def efficient(self) -> bool | None:
        """The verdict of Corollary 2, which does not look at the optimum."""
        return (
            self.first_order_gain <= _NEGLIGIBLE * self._stakes
            if self.status == "converged"
            else None
        )

    @property
    def loss(self) -> float:
        """The social cost at the equilibrium less that at the optimum."""
        return sum(self.loss_by_part.values())

    @property
    def loss_by_part(self) -> dict[str, float]:
        """The loss in `generation`, and in each `loads.NAME`. A negative part gains."""
        if self.status != "converged":
            return {"generation": math.nan}
        selfish, best = self.equilibrium, self.optimum
        return {"generation": selfish.generation_cost - best.generation_cost} | {
            f"loads.{name}": response.disutility - best.loads[name].disutility
            for name, response in selfish.loads.items()
        }

    @property
    def passed(self) -> bool:
        """Whether both results passed their checks, and the test agrees with the loss."""
        if not (self.equilibrium.check.passed and self.optimum.check.passed):
            return False
        # The loss carries the loop's error, which the test does not.
        gross = sum(abs(response.disutility) for response in self.equilibrium.loads.values())
        noise = self._stakes * self.equilibrium.check.tolerance + _ROUNDING * gross
        return abs(self.loss) <= noise if self.efficient else self.loss > -noise

    def to_dict(self) -> dict[str, Any]:
        def side(result: Result) -> dict[str, Any]:
            books = settle(result).to_dict() if result.converged else None
            return {**result.to_dict(), "settlement": books}

        return plain(
            {
                "status": self.status,
                "efficient": self.efficient,
                "welfare_loss": self.loss,
                "loss_by_part": self.loss_by_part,
                "first_order_gain": self.first_order_gain,
                "check": {"passed": self.passed},
                "charges": self.charges,
                "equilibrium": side(self.equilibrium),
                "optimum": side(self.optimum),
            }
        )

    @property
    def _stakes(self) -> float:
        market, outcome = self.equilibrium.market, self.equilibrium.solved()
        own = sum(market.loads[name].own_costs(each) for name, each in outcome.responses.items())
        price = market.grid.price_levels(outcome.dispatch.lmp)[market.grid.offer_bus]
        generation = float(price @ abs(outcome.dispatch.output))
        hourly = bill(market, outcome) + own + _ROUNDING / _NEGLIGIBLE * generation
        return market.period_hours * hourly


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
        for name, system in market.loads.items()
    }
    return Welfare(equilibrium, optimum, gain, charges)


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

"""Ends a run whose market has no equilibrium. The rounds only raise the doubt; a program proves."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from market_sim._reductions import largest
from market_sim.checks.runaway import find_runaway
from market_sim.checks.shortfall import find_shortfall
from market_sim.clearing.exchange import Exchange
from market_sim.errors import SolverError, listing
from market_sim.loads.programs import Convex
from market_sim.results.history import Round
from market_sim.results.verdicts import Shortfall, Stop
from market_sim.scenarios.market import Market

_SUSPECT = 1e3  # prices or loads this many times their usual size call for a proof
_PATIENCE, _WINDOW_PATIENCE = 30, 150  # and so do this many rounds
_CLOSED = 1e-11  # an imbalance that is rounding, against a bus's usual load
_HOPELESS, _ENDLESS = 1e12, 1e7  # prices and loads at which to give up on a black box


class ExistenceTest:
    """Its answers are yes or no: no price comes of them."""

    def __init__(self, market: Market, exchange: Exchange) -> None:
        self._market, self._exchange = market, exchange
        self._tested = False
        self.shortfall: Shortfall | None = None

    def review(self, last: Round | None, rounds: int, stop: Stop | None) -> Stop | None:
        """How the run stands after a round, given how the loop itself sees it."""
        converged = stop is not None and stop.reason == "converged"
        try:
            if not self._tested and self._in_doubt(last, rounds, stop):
                self._tested = True
                if shortfall := find_shortfall(self._market):
                    self.shortfall = shortfall
                    return Stop("infeasible", str(shortfall))
                if not converged and (runaway := find_runaway(self._market)):
                    return runaway
            if converged or last is None or not last.slope or not self._black_boxes:
                return stop
            return self._with_hint(stop or self._hopeless(last))
        except SolverError as error:
            return Stop("solver_failed", f"The test of feasibility broke off: {error}.")

    def _in_doubt(self, last: Round | None, rounds: int, stop: Stop | None) -> bool:
        grid, bus = self._market.grid, self._market.layout.bus
        if last is None or last.dispatch.shed.any():
            return True
        if stop and stop.reason == "converged":
            # An imbalance within the tolerance may still be one that can never be closed.
            closed = largest((last.load - last.schedule) / grid.usual_power[bus]) <= _CLOSED
            return not (closed or self._exchange.operator.can_serve(last.load))
        price = largest(last.price[bus] / grid.usual_price[bus])
        load = largest(last.load / grid.usual_power[bus]) / len(grid.buses)
        patience = _PATIENCE if grid.periods == 1 else _WINDOW_PATIENCE
        return bool(stop) or max(price, load) > _SUSPECT or rounds >= patience

    @cached_property
    def _black_boxes(self) -> list[str]:
        return [
            name for name, system in self._market.loads.items() if not isinstance(system, Convex)
        ]

    def _hopeless(self, last: Round) -> Stop | None:
        grid, layout = self._market.grid, self._market.layout
        dearest = largest(grid.generators.offers.linear, largest(grid.usual_price))
        if (price := largest(last.price)) > _HOPELESS * dearest:
            return Stop("diverged", f"Prices passed ${price:.0e}/MWh, and the load did not yield.")
        if (load := largest(last.load)) > _ENDLESS * grid.usual_power.sum():
            name = list(layout.parts)[layout.system[np.argmax(np.abs(last.load))]]
            guess = "It probably has no limit, and then there is no equilibrium"
            return Stop("diverged", f"The demand of {name} passed {load:.0e} MW. {guess}.")
        return None

    def _with_hint(self, stop: Stop | None) -> Stop | None:
        if stop is None or not (lack := find_shortfall(self._market, self._exchange.responses())):
            return stop
        hint = (
            f"Unless {listing(self._black_boxes)} can do otherwise, the market is infeasible, "
            f"which a black box cannot prove: {lack}"
        )
        return replace(stop, message=f"{stop.message} {hint}")

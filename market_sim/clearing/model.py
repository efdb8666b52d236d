"""The market as a Mesa model: one step is one round."""

from time import perf_counter

import mesa
import numpy as np

from market_sim.clearing.agents import LoadAgent
from market_sim.clearing.exchange import Exchange
from market_sim.clearing.operator import Operator
from market_sim.clearing.rules import rule_class
from market_sim.clearing.rules.start import Start
from market_sim.clearing.stopping import StoppingRule
from market_sim.errors import InputError, SolverError, unknown
from market_sim.results.history import History, Round, record
from market_sim.results.result import Outcome, Result
from market_sim.results.settings import Settings
from market_sim.results.verdicts import Stop
from market_sim.scenarios.market import Market


class MarketModel(mesa.Model):
    """The operator and the load agents, playing rounds until `stop` says why they ended."""

    def __init__(self, market: Market, settings: Settings, earlier: Result | None = None) -> None:
        super().__init__(rng=settings.seed)
        self.market, self.settings = market, settings
        layout = market.layout
        operator = Operator(self, market.grid, layout.bus, layout.sums, settings.value_of_lost_load)
        agents = {name: LoadAgent(self, system) for name, system in market.loads.items()}
        # Mesa 3.3 keeps every model that has agents alive in this table.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self.exchange = Exchange(operator, agents, market.layout)
        self.rule = rule_class(settings.update)(
            self.exchange, settings, self._start(earlier), self.rng
        )
        self.stopping_rule = StoppingRule(settings)
        self.datacollector = mesa.DataCollector(model_reporters={"round": "row"})
        self.rounds = 0
        self.last: Round | None = None
        self.outcome: Outcome | None = None
        self.stop: Stop | None = None

    def step(self) -> None:
        if self.stop:
            return None
        began = perf_counter()
        try:
            played = self.rule.play()
        except OverflowError as error:
            return self.end(Stop("diverged", f"The loop broke off: {error}."))
        except SolverError as error:
            return self.end(Stop("solver_failed", f"The loop broke off: {error}."))
        responses, last_price = self.exchange.responses(), (self.last or played).price
        seconds = perf_counter() - began
        self.row = record(self.market, played, list(responses.values()), last_price, seconds)
        self.datacollector.collect(self)
        self.rounds += 1
        self.last, self.outcome = played, Outcome(played.dispatch, responses)
        return self.end(self.stopping_rule.see(played))

    def end(self, stop: Stop | None) -> None:
        self.stop, self.running = stop, stop is None

    def history(self) -> History:
        rows = self.datacollector.model_vars["round"]
        return History(self.market, np.array(rows) if rows else None)

    def _start(self, earlier: Result | None) -> Start:
        """From the given prices, or else from where an earlier run ended."""
        market, given = self.market, self.settings.start_prices
        if isinstance(given, dict):
            places = market.grid.places or market.buses
            for bus in given.keys() - {*places}:
                raise InputError(f"start_prices: {unknown('bus', bus, places)}")
            mean = sum(given.values()) / max(len(given), 1)
            return Start(np.tile([given.get(bus, mean) for bus in places], market.grid.periods))
        if given is not None:
            return Start(np.full(len(market.buses), given))
        if earlier is None or earlier.outcome is None:
            return Start()
        if earlier.market.buses != market.buses or not (
            list(earlier.market.loads) == list(market.loads)
            and np.array_equal(earlier.market.layout.bus, market.layout.bus)
        ):
            raise InputError("start: that result is of a market with other buses or load systems")
        for name, response in earlier.outcome.responses.items():
            if earlier.market.loads[name] is market.loads[name]:
                self.exchange.agents[name].response = response
        return Start(earlier.outcome.dispatch.lmp, earlier.outcome.stacked_load())

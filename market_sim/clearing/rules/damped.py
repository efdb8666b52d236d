"""The textbook loop: dispatch, post the LMPs, let loads respond, and move part of the way."""

from collections import deque

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.clearing.exchange import Exchange
from market_sim.clearing.rules.start import Start
from market_sim.results.history import Round
from market_sim.results.settings import Settings

# With no slope to steady them, responses must be more exact, or their errors would hide a cycle.
_EXTRA_ACCURACY = 1e-4


class DampedRule:
    """Moves its state a fixed step toward what came back.

    The state is the loads that the operator dispatches for or, with `damp="prices"`, the prices
    that it posts.
    """

    def __init__(
        self, exchange: Exchange, settings: Settings, start: Start, rng: np.random.Generator
    ) -> None:
        self._exchange = exchange
        self._settings = settings
        self._start = start
        self._rng = rng
        self._posted_prices: deque[Floats] = deque(maxlen=settings.delay + 1)
        self._load: Floats | None = None
        self._state: Floats | None = None
        self._residual = 1.0
        self._moves = 0

    def move(self, state: Floats, answer: Floats) -> Floats:
        """The next state. The other damped rules differ in this alone."""
        return state + self._settings.step * (answer - state)

    def play(self) -> Round:
        played = self._damp_loads() if self._settings.damp == "loads" else self._damp_prices()
        self._state = played.state
        self._residual = played.residual
        return played

    def _damp_loads(self) -> Round:
        is_first_round = self._state is None
        schedule = self._opening_load() if self._state is None else self._state
        dispatch = self._exchange.operator.dispatch(schedule)
        price = dispatch.lmp
        if is_first_round and self._start.price is not None:
            price = self._start.price
        load, response_error = self._respond(price)
        residual = max(
            response_error,
            self._exchange.imbalance(load, schedule),
            self._price_gap(price, dispatch.lmp),
        )
        # The opening schedule is a placeholder, not worth averaging in.
        state = load if is_first_round else self._next_state(schedule, load)
        return Round(dispatch, price, schedule, load, slope=0.0, residual=residual, state=state)

    def _damp_prices(self) -> Round:
        operator = self._exchange.operator
        price = self._start.price if self._state is None else self._state
        if price is None:
            price = operator.dispatch(self._opening_load()).lmp
        load, response_error = self._respond(price)
        dispatch = operator.dispatch(load)
        residual = max(response_error, self._price_gap(price, dispatch.lmp))
        state = self._next_state(price, dispatch.lmp)
        return Round(dispatch, price, load, load, slope=0.0, residual=residual, state=state)

    def _respond(self, price: Floats) -> tuple[Floats, float]:
        """The load that comes, and how far it is from everyone's best response to `price`.

        Loads may see the price late or with noise, and only a share of them may respond.
        """
        exchange, settings = self._exchange, self._settings
        self._posted_prices.append(price)
        seen_price = self._posted_prices[0].copy()
        if settings.noise:
            seen_price += self._rng.normal(0.0, settings.noise, len(seen_price))

        bus = exchange.layout.bus
        zeros = np.zeros(len(bus))
        best_response = exchange.ask(
            seen_price[bus], slope=zeros, schedule=zeros, residual=_EXTRA_ACCURACY * self._residual
        )
        previous = best_response if self._load is None else self._load
        load = previous + settings.participation * (best_response - previous)
        self._load = load
        error = max(
            exchange.response_error,
            exchange.imbalance(load, best_response),
            self._price_gap(seen_price, price),
        )
        return load, error

    def _next_state(self, state: Floats, answer: Floats) -> Floats:
        self._moves += 1
        return self.move(state, answer)

    def _opening_load(self) -> Floats:
        if self._start.load is None:
            return np.zeros(len(self._exchange.layout.bus))
        return self._start.load

    def _price_gap(self, price: Floats, other: Floats) -> float:
        """The largest relative difference between two sets of prices."""
        return largest((price - other) / self._exchange.operator.grid.price_levels(other))

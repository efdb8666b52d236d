"""The textbook loop: dispatch, post the LMPs, let loads respond, and move part of the way."""

from collections import deque

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.clearing.exchange import Exchange
from market_sim.clearing.rules.start import Start
from market_sim.results.history import Round
from market_sim.results.settings import Settings


class DampedRule:
    """Moves the dispatched loads, or the posted prices, a fixed step toward what came back."""

    def __init__(
        self, exchange: Exchange, settings: Settings, start: Start, rng: np.random.Generator
    ) -> None:
        self._exchange, self._settings, self._start, self._rng = exchange, settings, start, rng
        self._posted: deque[Floats] = deque(maxlen=settings.delay + 1)
        self._load: Floats | None = None
        self._state: Floats | None = None
        self._residual = 1.0
        self._moves = 0

    def move(self, state: Floats, answer: Floats) -> Floats:
        """The next state. The other damped rules differ in this alone."""
        return state + self._settings.step * (answer - state)

    def play(self) -> Round:
        played = self._on_loads() if self._settings.damp == "loads" else self._on_prices()
        self._state, self._residual = played.state, played.residual
        return played

    def _on_loads(self) -> Round:
        exchange, schedule, opening_price = self._exchange, self._state, None
        if schedule is None:
            schedule, opening_price = self._opening_load(), self._start.price
        dispatch = exchange.operator.dispatch(schedule)
        price = dispatch.lmp if opening_price is None else opening_price
        load, unsettled = self._respond(price)
        residual = max(
            unsettled,
            exchange.imbalance(load, schedule),
            self._price_gap(price, dispatch.lmp),
        )
        # The opening schedule is a placeholder, not worth averaging in.
        state = load if self._state is None else self._moved(schedule, load)
        return Round(dispatch, price, schedule, load, 0.0, residual, state)

    def _on_prices(self) -> Round:
        operator = self._exchange.operator
        price = self._start.price if self._state is None else self._state
        if price is None:
            price = operator.dispatch(self._opening_load()).lmp
        load, unsettled = self._respond(price)
        dispatch = operator.dispatch(load)
        residual = max(unsettled, self._price_gap(price, dispatch.lmp))
        return Round(dispatch, price, load, load, 0.0, residual, self._moved(price, dispatch.lmp))

    def _respond(self, price: Floats) -> tuple[Floats, float]:
        """The load that comes, and how far it is from everyone's best response to `price`."""
        exchange, settings = self._exchange, self._settings
        self._posted.append(price)
        bus = exchange.layout.bus
        seen = self._posted[0].copy()
        if settings.noise:
            seen += self._rng.normal(0.0, settings.noise, len(seen))
        flat = np.zeros(len(bus))
        # With no slope to steady them, answers must be finer, or their noise would hide a cycle.
        wanted = exchange.ask(seen[bus], flat, flat, 1e-4 * self._residual)
        before = wanted if self._load is None else self._load
        self._load = load = before + settings.participation * (wanted - before)
        lagging = exchange.imbalance(load, wanted)
        return load, max(exchange.inner_error, lagging, self._price_gap(seen, price))

    def _moved(self, state: Floats, answer: Floats) -> Floats:
        self._moves += 1
        return self.move(state, answer)

    def _opening_load(self) -> Floats:
        nothing = np.zeros(len(self._exchange.layout.bus))
        return nothing if self._start.load is None else self._start.load

    def _price_gap(self, price: Floats, other: Floats) -> float:
        return largest((price - other) / self._exchange.operator.grid.price_levels(other))

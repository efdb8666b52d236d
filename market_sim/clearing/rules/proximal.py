"""The proximal rule: Douglas-Rachford splitting between the operator and the loads.

The operator posts a slope with each price, so loads see a price curve, not a cliff, and the
dispatch can name any price on a step of its supply curve. docs/model.md has the method.
"""

from collections import deque

import numpy as np

from market_sim._types import Floats, largest
from market_sim.clearing.exchange import Exchange, Round
from market_sim.clearing.rules.acceleration import Anderson
from market_sim.clearing.rules.start import Start
from market_sim.clearing.settings import Settings

_FIRST_SLOPE = 3.0  # times the mean price, over the largest flexible load
_ADAPT_EVERY = 4
_ADAPT_UNTIL = 100  # then the slope stays, as the proof of convergence requires
_WIDEST_CHANGE = 5.0
_CALMING = 0.7
_FLAT = 0.01  # a slope under which all of a bus's flexible load moves its price by this share
_SPELL = 24
_SLOPE_RANGE = 1e6


class ProximalRule:
    def __init__(
        self, exchange: Exchange, settings: Settings, start: Start, rng: np.random.Generator
    ) -> None:
        self._exchange, self._accelerator = exchange, Anderson()
        grid, bus = exchange.operator.grid, exchange.layout.bus
        if start.price is None:
            price = np.full(len(bus), exchange.operator.merit_order_price())
        else:
            price = start.price[bus]
        schedule = np.zeros(len(bus)) if start.load is None else start.load
        self._knows_sizes = start.slope is not None
        self._slope = start.slope or grid.typical_price / grid.typical_power
        self._wish = schedule + price / self._slope
        self._residual = 1.0
        self._rounds = self._rest_ends = 0
        self._allowed = 0.0
        self._tolerance = settings.tolerance
        self._widest_change = _WIDEST_CHANGE
        self._rising: bool | None = None
        self._recent: deque[Floats] = deque(maxlen=_ADAPT_EVERY)

    def play(self) -> Round:
        exchange, slope = self._exchange, self._slope
        slopes = np.full(len(self._wish), slope)
        dispatch, schedule = exchange.operator.schedule(self._wish, slopes)
        price = dispatch.lmp[exchange.layout.bus]
        load = exchange.ask(price, slopes, schedule, self._residual, self._allowed)
        self._rounds += 1

        # The grid is optimal for `schedule`, and the loads for prices off by slope * imbalance.
        imbalance = load - schedule
        load_scale = exchange.load_scale(load)
        price_scale = exchange.operator.grid.price_scale(dispatch.lmp)
        mismatch = largest(imbalance) * max(1 / load_scale, slope / price_scale)
        self._residual = min(self._residual, mismatch)

        self._allowed = self._leeway(slope * load_scale / price_scale)
        self._slope = self._next_slope(load, schedule, price)
        if self._slope == slope:
            self._accelerator.cautious = self._rounds > _ADAPT_UNTIL
            self._wish = self._accelerator.next(self._wish, imbalance)
        else:
            self._accelerator.forget()
            self._wish = load + price / self._slope
        residual = max(mismatch, exchange.inner_error)
        return Round(dispatch, dispatch.lmp, schedule, load, slope, residual, self._wish)

    def _leeway(self, flatness: float) -> float:
        """The relative gain that loads may let go in the next round.

        Where both sides' costs are nearly flat, as between two stations on one road, loads creep
        on for hundreds of rounds after gains far below the tolerance. So for a spell they may
        rest. Resting loads cannot find a price on a step, so exact spells come in between.
        """
        if flatness < _FLAT and self._rounds >= self._rest_ends + _SPELL:
            self._rest_ends = self._rounds + _SPELL
        return self._tolerance / 2 if self._rounds < self._rest_ends else 0.0

    def _next_slope(self, load: Floats, schedule: Floats, price: Floats) -> float:
        """Follow the market's own slope: how far prices have moved for each MW that loads have."""
        grid, slope = self._exchange.operator.grid, self._slope
        if self._rounds == 1 and not self._knows_sizes and len(load):
            level = max(float(np.abs(price).mean()), 0.1 * grid.typical_price)
            return _FIRST_SLOPE * level / self._exchange.load_scale(load)
        self._recent.append(np.array([price, price + slope * (load - schedule), schedule, load]))
        if self._rounds % _ADAPT_EVERY or self._rounds > _ADAPT_UNTIL:
            return slope
        moves = np.sqrt((np.diff(self._recent, axis=0) ** 2).sum(axis=(0, 2)))
        if not moves.any():
            return slope
        factor = moves[:2].sum() / max(slope * moves[2:].sum(), 1e-100)
        if 0.5 < factor < 2.0:
            return slope  # not worth what the accelerator would forget
        if self._rising == (factor < 1):
            self._widest_change **= _CALMING  # a slope that swings to and fro must come to rest
        self._rising = factor > 1
        factor = np.clip(factor, 1 / self._widest_change, self._widest_change)
        usual = grid.typical_price / grid.typical_power
        return float(np.clip(slope * factor, usual / _SLOPE_RANGE, usual * _SLOPE_RANGE))

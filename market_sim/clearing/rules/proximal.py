"""The proximal rule: Douglas-Rachford splitting between the operator and the loads.

The operator posts a slope with each price, so loads see a price curve, not a cliff, and the
dispatch can name any price on a step of its supply curve. docs/model.md has the method.
"""

from contextlib import suppress

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.clearing.exchange import Exchange
from market_sim.clearing.rules.curve_points import CurvePoints
from market_sim.clearing.rules.inferred_bounds import InferredBounds
from market_sim.clearing.rules.restarts import Restarts
from market_sim.clearing.rules.secant import Secant
from market_sim.clearing.rules.slopes import AdaptiveSlopes
from market_sim.clearing.rules.start import Start
from market_sim.errors import SolverError
from market_sim.grid.dispatch import Dispatch
from market_sim.results.history import Round
from market_sim.results.settings import Settings

_FAR, _LARGE = 0.05, 10_000
_FASTEST_FALL = 10.0  # in a round, of the residual that sets how exact the answers are
_LEAP = 100.0  # a habit that multiplies the dearest price so far by this is likelier wrong


class ProximalRule:
    _wish: Floats

    def __init__(
        self, exchange: Exchange, settings: Settings, start: Start, rng: np.random.Generator
    ) -> None:
        self._exchange, self._grid = exchange, exchange.operator.grid
        self._habits, self._restarts = InferredBounds(exchange.layout), Restarts()
        self._sized, self._residual = start.load is not None, 1.0
        price = self._grid.merit_price if start.price is None else start.price
        load = np.zeros(len(exchange.layout.bus)) if start.load is None else start.load
        self._dearest = largest(
            np.r_[price, self._grid.generators.offers.linear, self._grid.usual_price]
        )
        # While prices are far off anyway, a large window's dispatch need not be exact.
        self._rough = (
            self._grid.periods > 1
            and len(load) > 0
            and settings.tolerance < _FAR
            and len(self._grid.offer_bus) > _LARGE
        )
        self._last, self._rounds = (price, load), 0
        self._begin(price, load)

    def play(self) -> Round:
        exchange = self._exchange
        self._rounds += 1
        self._rough = self._rough and self._residual > _FAR and not self._restarts.plain
        try:
            dispatch, schedule = self._schedule(self._wish, self._slopes.slope)
        except SolverError:  # the slopes may have drifted too far apart to compute with
            self._begin(*self._last)
            dispatch, schedule = self._schedule(self._wish, self._slopes.slope)
        slope, price = self._slopes.slope, dispatch.lmp[exchange.layout.bus]
        load = exchange.ask(price, slope, schedule, self._residual)
        self._habits.see(load)
        self._last = dispatch.lmp, load
        self._dearest = largest(dispatch.lmp, self._dearest)

        # The grid is optimal for `schedule`, and the loads for prices off by slope * imbalance.
        level, size = self._levels(dispatch.lmp), exchange.sizes(load)
        mismatch = largest((load - schedule) * np.maximum(1 / size, slope / level))
        # A rough answer that stood still looks settled, and must not make the next ones dear.
        self._residual = min(max(mismatch, self._residual / _FASTEST_FALL), 1.0)

        probe = CurvePoints(schedule, price, load, price + slope * (load - schedule))
        if self._restarts.due(mismatch) or not self._sized:
            self._sized = True
            self._begin(dispatch.lmp, load, probe)
        else:
            if not self._restarts.plain:
                self._slopes.follow(probe, *self._habits.steady, level, size, self._rounds)
            aim = self._secant.mix(probe, self._slopes.slope, self._restarts.plain)
            self._wish = aim.load + aim.price / self._slopes.slope
        typical_slope = float(np.sort(slope)[len(slope) // 2]) if len(slope) else 0.0
        residual = max(mismatch, exchange.response_error, _FAR * self._rough)
        return Round(dispatch, dispatch.lmp, schedule, load, typical_slope, residual, self._wish)

    def _begin(self, lmp: Floats, load: Floats, probe: CurvePoints | None = None) -> None:
        layout = self._exchange.layout
        self._slopes = AdaptiveSlopes(layout, self._grid, self._levels(lmp), load, probe)
        self._secant = Secant()
        self._wish = load + lmp[layout.bus] / self._slopes.slope

    def _schedule(self, wish: Floats, slope: Floats) -> tuple[Dispatch, Floats]:
        """Within the loads' habits, as far as the grid can serve those."""
        operator = self._exchange.operator
        for lower, upper in self._habits.bounds(signs=not self._restarts.plain):
            with suppress(SolverError):
                dispatch, schedule = operator.schedule(wish, slope, lower, upper, self._rough)
                if largest(dispatch.lmp) <= _LEAP * self._dearest:
                    return dispatch, schedule
                continue
            self._habits.refused(lower)
        free = np.full(len(wish) + self._exchange.layout.sums.shape[0], np.inf)
        return operator.schedule(wish, slope, -free, free, self._rough)

    def _levels(self, lmp: Floats) -> Floats:
        return self._grid.price_levels(lmp)[self._exchange.layout.bus]

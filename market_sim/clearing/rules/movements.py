"""How far prices and loads have moved in the last rounds. The slopes are estimated from this."""

import numpy as np

from market_sim._reductions import totals
from market_sim._types import Bools, Floats, Ints
from market_sim.clearing.rules.curve_points import CurvePoints
from market_sim.clearing.rules.inferred_bounds import InferredBounds
from market_sim.scenarios.market import Layout

_NEWEST_WEIGHT = 0.7
_LONG_RUN = 50  # rounds
_SYSTEM_WEIGHT = 0.5  # of the system's mean movement, beside an entry's own
_ROUNDING = 1e-24  # a squared relative movement; it keeps ratios finite where nothing has moved


class Movements:
    """For each entry, running sums of the squared changes of schedule, price, load and bid."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._squares = np.zeros((len(CurvePoints._fields), len(layout.bus)))

    def add(
        self,
        last: CurvePoints,
        newest: CurvePoints,
        slope: Floats,
        bounds: InferredBounds,
        rounds: int,
    ) -> None:
        schedule, price, load, bid = np.subtract(newest, last)
        willingness = (newest.load != 0) / slope  # the MW that a load in use gives for $1/MWh
        price = without_common_change(price, willingness, bounds.group, bounds.in_fixed_total)
        bid = without_common_change(bid, willingness, bounds.group, bounds.in_fixed_total)
        changes = np.array([schedule, price, load, bid])
        self._squares = weight_of_the_past(rounds) * self._squares + changes**2

    def pooled(
        self, slope: Floats, in_use: Bools, price_level: Floats, load_size: Floats
    ) -> list[Floats]:
        """The four sums, which the slope brings to one unit, each pooled within its system."""
        in_one_unit = self._squares * [slope, 1 / slope, slope, 1 / slope]
        return [
            pool_within_systems(squares, in_use, load_size, self._layout)
            + _ROUNDING * price_level * load_size
            for squares in in_one_unit
        ]


def weight_of_the_past(rounds: int) -> float:
    """The share of the running sums that is kept from one round to the next.

    A run that lasts long has slopes that chase each last movement and swing. So after 50 rounds
    they average over more and more rounds.
    """
    return 1 - _NEWEST_WEIGHT * min(_LONG_RUN / rounds, 1.0)


def without_common_change(
    price_change: Floats, weight: Floats, group: Ints, in_fixed_total: Bools
) -> Floats:
    """Loads with a fixed total ignore a change common to all their prices, so it is taken out."""
    weighted_sum = totals(group, weight * price_change, 0)[group]
    sum_of_weights = totals(group, weight, 0)[group]
    has_mean = in_fixed_total & (sum_of_weights > 0)
    mean = np.divide(weighted_sum, sum_of_weights, out=np.zeros(len(group)), where=has_mean)
    return price_change - mean


def pool_within_systems(
    squares: Floats, in_use: Bools, load_size: Floats, layout: Layout
) -> Floats:
    """Add a part of the system's mean to each entry, whose own movement is a noisy guide.

    The mean leaves out idle buses, where the price may swing without any effect. An entry on a
    tiny island or feeder takes it in proportion to its size, or its own movement would be swamped.
    """
    buses_in_use = np.maximum(layout.each_system(np.add, in_use.astype(float)), 1.0)
    system_sum = layout.each_system(np.add, squares * in_use)
    relative_size = load_size / layout.each_system(np.maximum, load_size)
    return squares + _SYSTEM_WEIGHT * system_sum / buses_in_use * relative_size

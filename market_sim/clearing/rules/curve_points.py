"""What a round of the proximal rule reveals: one point on each side's curve."""

from typing import NamedTuple

from market_sim._types import Floats


class CurvePoints(NamedTuple):
    """The grid supplies `schedule` at `price`, and the loads take `load` at `bid`.

    Both hold whatever slope was posted, so probes stay useful when the slope changes.
    """

    schedule: Floats
    price: Floats
    load: Floats
    bid: Floats

"""What a round of the proximal rule reveals: a point on the supply curve and one on demand's."""

from typing import NamedTuple

from market_sim._types import Floats


class CurvePoints(NamedTuple):
    """The grid supplies `schedule` at `price`, and the loads take `load` at the price `bid`.

    Both statements hold whatever slope was posted, so the points stay useful when slopes change.
    At an equilibrium the two points are the same.
    """

    schedule: Floats
    price: Floats
    load: Floats
    bid: Floats

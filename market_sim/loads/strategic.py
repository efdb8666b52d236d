"""The ability to heed one's own effect on prices."""

from market_sim._types import Bools, Floats
from market_sim.loads.protocol import Response
from market_sim.loads.system import LoadSystem

SLOPE = "grid_slope"  # the detail of a response that keeps the slopes under which it was made


class Strategic(LoadSystem):
    @property
    def has_market_power(self) -> bool:
        raise NotImplementedError

    @property
    def awaits_slopes(self) -> bool:
        """Whether it wants the grid's own slopes, and has not been given them."""
        raise NotImplementedError

    def with_slopes(self, slopes: Floats) -> "Strategic":
        """Given what one more MW at each of its buses adds to the price there."""
        raise NotImplementedError

    def heeds_slope(self, response: Response) -> Bools:
        """The buses at which members who want the grid's slope draw power."""
        raise NotImplementedError

    def taking_prices(self) -> "Strategic":
        raise NotImplementedError

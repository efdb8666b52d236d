"""The ability to heed one's own effect on prices."""

import numpy as np

from market_sim._types import Bools, Floats
from market_sim.loads.protocol import Response
from market_sim.loads.system import LoadSystem

# The details of a response that keep the slopes under which it was made: by period and bus, and
# with one more axis for the period and bus whose load moves that price.
SLOPE, SLOPE_MATRIX = "grid_slope", "grid_slope_matrix"


class Strategic(LoadSystem):
    @property
    def has_market_power(self) -> bool:
        raise NotImplementedError

    @property
    def awaits_slopes(self) -> bool:
        """Whether it wants the grid's own slopes, and has not been given them."""
        raise NotImplementedError

    def with_slopes(self, slopes: Floats) -> "Strategic":
        """Given a matrix: what one more MW in each period, at each of its buses, adds to each of
        its prices."""
        raise NotImplementedError

    def with_slopes_of(self, response: Response) -> "Strategic":
        """Runs saved before format 3 have the diagonal alone."""
        own = response.details[SLOPE].ravel()
        matrix = response.details.get(SLOPE_MATRIX, np.diag(own))
        return self.with_slopes(matrix.reshape(len(own), len(own)))

    def heeds_slope(self, response: Response) -> Bools:
        """The buses at which members who want the grid's slope draw power."""
        raise NotImplementedError

    def taking_prices(self) -> "Strategic":
        raise NotImplementedError

"""The ability to use market power: members allow for their own effect on prices."""

import numpy as np

from market_sim._types import Bools, Floats
from market_sim.loads.protocol import Response
from market_sim.loads.system import LoadSystem

# A slope is what one more MW adds to a price. A response keeps the slopes that it was made under
# in these two details. The first has each price's slope in its own load, by period and bus. The
# second has one more axis, for the period and bus whose load changes.
SLOPE, SLOPE_MATRIX = "grid_slope", "grid_slope_matrix"


class Strategic(LoadSystem):
    @property
    def has_market_power(self) -> bool:
        raise NotImplementedError

    @property
    def awaits_slopes(self) -> bool:
        """Whether a member has `price_impact = "auto"`, and the slopes are not yet known."""
        raise NotImplementedError

    def with_slopes(self, slopes: Floats) -> "Strategic":
        """The system with this matrix of slopes, which has a row and a column for each period and
        bus."""
        raise NotImplementedError

    def with_slopes_of(self, response: Response) -> "Strategic":
        """The system with the slopes that `response` was made under."""
        diagonal = response.details[SLOPE].ravel()
        # A run that was saved before format 3 has only the diagonal.
        matrix = response.details.get(SLOPE_MATRIX, np.diag(diagonal))
        return self.with_slopes(matrix.reshape(len(diagonal), len(diagonal)))

    def heeds_slope(self, response: Response) -> Bools:
        """By period and bus, whether a member with `price_impact = "auto"` draws power there."""
        raise NotImplementedError

    def taking_prices(self) -> "Strategic":
        """The same system without market power."""
        raise NotImplementedError

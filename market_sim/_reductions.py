"""An array's largest magnitude, and its sums by group."""

import numpy as np

from market_sim._types import Floats, Ints


def largest(values: Floats, floor: float = 0.0) -> float:
    """The largest magnitude, and at least `floor`. NaN is passed on, never hidden."""
    return float(np.abs(values).max(initial=floor))


def totals(group: Ints, values: Floats, size: int) -> Floats:
    """Sum `values` by their group index."""
    return np.bincount(group, weights=values, minlength=size).astype(np.float64, copy=False)

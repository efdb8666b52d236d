"""By how much a result misses one condition of a check."""

from dataclasses import dataclass

import numpy as np

from market_sim._types import Floats


@dataclass(frozen=True)
class Residual:
    """By how much one condition is missed: `value` in `unit`, and relative to its own scale."""

    name: str
    value: float
    unit: str
    relative: float

    @classmethod
    def of(
        cls,
        name: str,
        misses: Floats | float,
        unit: str,
        scale: Floats | float,
        weight: Floats | float = np.inf,
    ) -> "Residual":
        """The worst of `misses`, each against its own `scale`.

        A miss counts up to its `weight`: a price gap only so far as there is room to act on it.
        """
        sizes = np.abs(np.atleast_1d(misses))
        with np.errstate(over="ignore", invalid="ignore"):
            relative = np.minimum(sizes / np.maximum(scale, 1e-300), np.maximum(weight, 0.0))
        if not relative.any():
            return cls(name, 0.0, unit, 0.0)
        worst = np.argmax(relative)
        return cls(name, float(sizes.flat[worst]), unit, float(relative.flat[worst]))

"""The least and the most that a figure can be, over all the equilibria of a market."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

# Two ends that are this close are one value.
_RELATIVE_TOLERANCE = 1e-7
_ABSOLUTE_TOLERANCE = 1e-9


class Range(NamedTuple):
    """An end is infinite where nothing limits it, and NaN where it is not known."""

    least: float = math.nan
    most: float = math.nan

    @classmethod
    def around(cls, value: float, fall: float, rise: float) -> "Range":
        """`fall` is the largest change downwards, and so is negative or zero."""
        return cls(value + fall, value + rise)

    @classmethod
    def total(cls, ranges: Iterable["Range"]) -> "Range":
        least, most = zip(*ranges)
        return cls(sum(least), sum(most))

    @property
    def is_open(self) -> bool:
        """Whether the figure is known to differ from one equilibrium to another."""
        width = self.most - self.least
        size = min(abs(self.least), abs(self.most))
        return math.isinf(width) or width > _RELATIVE_TOLERANCE * size + _ABSOLUTE_TOLERANCE

    def words(self, amount: Callable[[float], str]) -> str:
        """The range in words. `amount` formats one end."""
        if math.isinf(self.least):
            return "any amount" if math.isinf(self.most) else f"up to {amount(self.most)}"
        if math.isinf(self.most):
            return f"{amount(self.least)} or more"
        return f"from {amount(self.least)} to {amount(self.most)}"

"""How much of each global constraint a dispatch uses, and at what price."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from market_sim.formats.frames import Frame


class Usage(NamedTuple):
    """`price` is the $ that one more unit of the limit would save; negative at a lower limit."""

    name: str
    unit: str
    total: float
    lower: float
    upper: float
    price: float
    windows: int = 1  # each has a price of its own, and `price` is then their mean

    @property
    def rent(self) -> float:
        return self.price * self.total

    def __str__(self) -> str:
        def amount(value: float) -> str:
            return f"{value:z,.1f} {self.unit}".strip()

        bounds = {"at least": self.lower, "at most": self.upper}
        limit = " and ".join(
            f"{words} {amount(own)}" for words, own in bounds.items() if math.isfinite(own)
        )
        if self.lower == self.upper:
            limit = f"exactly {amount(self.upper)}"
        price = (
            f"Its price is {'-' * (self.price < 0)}${abs(self.price):,.2f}/{self.unit or 'unit'}"
        )
        if self.windows > 1:
            price += f", as the mean of {self.windows:,} windows"
        verdict = price if self.price else "It does not bind, so its price is 0"
        return f"Global constraint {self.name}: {amount(self.total)}, of {limit}. {verdict}."


def over_windows(windows: Sequence[Sequence[Usage]]) -> tuple[Usage, ...]:
    """Totals and limits add up. Prices are weighted by the totals, as the rent is."""
    together = []
    for parts in zip(*windows):
        weights = [abs(own.total) for own in parts]
        price = np.average([own.price for own in parts], weights=weights if any(weights) else None)
        whole = parts[0]._replace(
            total=sum(own.total for own in parts),
            lower=sum(own.lower for own in parts),
            upper=sum(own.upper for own in parts),
            price=float(price),
            windows=len(parts),
        )
        together.append(whole)
    return tuple(together)


def usage_frame(used: Sequence[Usage]) -> Frame:
    columns = {
        key: np.array([getattr(own, key) for own in used])
        for key in ("total", "lower", "upper", "price", "rent")
    }
    return Frame({"constraint": [own.name for own in used]}, columns, {"rent": "$"})

"""Numbers for people to read."""

import math
from collections.abc import Iterable

_WHOLE_DOLLARS = 100_000


def number(value: float, decimals: int = 2) -> str:
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else "-"


def money(column: Iterable[float], missing: str = "unknown") -> list[str]:
    """All with cents, or all without if any sum is large."""
    amounts = list(column)
    decimals = 0 if any(abs(amount) >= _WHOLE_DOLLARS for amount in amounts) else 2
    return [number(amount, decimals) if math.isfinite(amount) else missing for amount in amounts]


def dollars(amount: float) -> str:
    if not math.isfinite(amount):
        return "unknown"
    return ("-$" if amount <= -0.005 else "$") + money([abs(amount)])[0]

"""Where a rule begins."""

from dataclasses import dataclass

from market_sim._types import Floats


@dataclass(frozen=True, eq=False)
class Start:
    """Whatever is None, the rule guesses from the grid."""

    price: Floats | None = None  # at every bus
    load: Floats | None = None  # stacked by system

"""Link costs of the form `base + delay * (flow / capacity)^power`."""

from typing import NamedTuple

import numpy as np

from market_sim._jit import inlined, kernel
from market_sim._types import Floats


class StatedCosts(NamedTuple):
    """Link costs in the terms of a scenario, with times already turned into money.

    A vehicle pays `free_flow * (1 + b * (flow / capacity)^power) + base + slope * flow^power`.
    A link that has a `slope` has a capacity of 1.
    """

    free_flow: Floats
    b: Floats
    capacity: Floats
    power: Floats
    base: Floats
    slope: Floats


class LinkCosts(NamedTuple):
    """One entry a link. Linear, BPR and constant links all fit this form."""

    base: Floats
    delay: Floats
    capacity: Floats
    power: Floats

    @classmethod
    def of(
        cls,
        base: Floats,
        delay: Floats | float = 0.0,
        capacity: Floats | float = 1.0,
        power: Floats | float = 1.0,
    ) -> "LinkCosts":
        """Build costs, and give every constant link one form: no delay and power 1."""
        base, delay, capacity, power = np.broadcast_arrays(base, delay, capacity, power)
        constant = (power == 0) | (delay == 0)
        return cls(
            np.where(constant, base + delay, base).astype(float),
            np.where(constant, 0.0, delay),
            np.where(constant, 1.0, capacity),
            np.where(constant, 1.0, power),
        )

    @classmethod
    def from_stated(cls, stated: StatedCosts) -> "LinkCosts":
        delay = stated.free_flow * stated.b + stated.slope
        return cls.of(stated.free_flow + stated.base, delay, stated.capacity, stated.power)

    def followed_by(self, other: "LinkCosts") -> "LinkCosts":
        return LinkCosts(*(np.concatenate(pair) for pair in zip(self, other)))

    def plus(self, charge: Floats) -> "LinkCosts":
        return self._replace(base=self.base + charge)

    def marginal(self) -> "LinkCosts":
        """What one more vehicle costs all drivers together: the derivative of flow * cost."""
        return self._replace(delay=self.delay * (self.power + 1))

    def cost(self, flow: Floats) -> Floats:
        return evaluate(self, flow)[0]

    def slope(self, flow: Floats) -> Floats:
        return evaluate(self, flow)[1]

    def beckmann(self, flow: Floats) -> float:
        """The potential (16): the sum of the costs' integrals from zero to `flow`."""
        return float(flow @ (self.base + (self.cost(flow) - self.base) / (self.power + 1)))


@inlined
def cost_and_slope(
    base: float, delay: float, capacity: float, power: float, flow: float
) -> tuple[float, float]:
    ratio = max(flow, 0.0) / capacity
    # `lowered` is ratio^(power - 1). The two usual powers are spared the slow general form.
    if power == 1.0:
        lowered = 1.0
    elif power == 4.0:
        lowered = ratio * ratio * ratio
    else:
        lowered = max(ratio, 1e-12) ** (power - 1.0)  # finite also for powers below 1
    return base + delay * lowered * ratio, delay * power * lowered / capacity


@kernel
def evaluate(costs: LinkCosts, flow: Floats) -> tuple[Floats, Floats]:
    """Every link's cost, and its derivative."""
    base, delay, capacity, power = costs
    cost, slope = np.empty(len(flow)), np.empty(len(flow))
    for link in range(len(flow)):
        cost[link], slope[link] = cost_and_slope(
            base[link], delay[link], capacity[link], power[link], flow[link]
        )
    return cost, slope

"""A value function J learned from observed prices and loads."""

from dataclasses import dataclass

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.programs import Quadratic
from market_sim.loads.protocol import Objective

_FOLDS = 5


@dataclass(frozen=True, eq=False)
class LearnedSystem(Quadratic):
    """Loads that respond as `mean_load - sensitivity @ (price - mean_price)`.

    With sensitivity = L L' that is the convex J(mean_load + L u) = u'u/2 - mean_price'L u.
    Loads move only as they were seen to: a total that never changed stays fixed.

    Attributes:
        held_out_error: Root-mean-square error in MW of loads predicted by cross-validation.
        held_out_share: The same, as a share of the observed loads' own spread.
    """

    buses: tuple[str, ...]
    mean_price: Floats
    mean_load: Floats
    sensitivity: Floats
    floor: Floats
    held_out_error: float
    held_out_share: float

    kind = "learned"

    @classmethod
    def fit(cls, buses: tuple[str, ...], prices: Floats, loads: Floats) -> "LearnedSystem":
        """Fit rows of observations, which number at least `observations_needed`."""
        fold = np.arange(len(prices)) % _FOLDS
        misses = np.zeros_like(loads)
        for held_out in (fold == number for number in range(_FOLDS)):
            price, load, sensitivity = _fit(prices[~held_out], loads[~held_out])
            misses[held_out] = load - (prices[held_out] - price) @ sensitivity - loads[held_out]
        error, spread = np.sqrt(np.mean(misses**2)), np.sqrt(loads.var(axis=0).mean())
        floor = np.where(loads.min(axis=0) >= 0, 0.0, -np.inf)
        share = error / spread if spread else 0.0
        return cls(buses, *_fit(prices, loads), floor, float(error), float(share))

    def remarks(self) -> list[str]:
        share = f"{self.held_out_share:.1%} of the loads' spread"
        return [f"is learned. Its held-out error is {self.held_out_error:.3g} MW, {share}."]

    def program(self, objective: Objective) -> ConvexProgram:
        """Prices reveal only what agents heed, so J serves as the social disutility too."""
        strength, directions = np.linalg.eigh(self.sensitivity)
        seen = strength > 1e-9 * largest(strength)
        factor = directions[:, seen] * np.sqrt(strength[seen])
        buses, moves = factor.shape
        typical = largest(self.mean_load, 1e-3)
        return ConvexProgram(
            load=np.eye(buses, buses + moves),
            cost=np.r_[np.zeros(buses), -self.mean_price @ factor],
            hessian=np.diag(np.r_[np.zeros(buses), np.ones(moves)]),
            matrix=np.c_[np.eye(buses), -factor],
            rhs=self.mean_load,
            lower=np.r_[self.floor, np.full(moves, -np.inf)],
            scale=np.r_[np.full(buses, typical), np.full(moves, typical / largest(factor, 1e-9))],
        )


def observations_needed(buses: int) -> int:
    """Enough to determine the fit with any one fold left out."""
    return max(_FOLDS, -(-(buses + 1) * _FOLDS // (_FOLDS - 1)))


def _fit(prices: Floats, loads: Floats) -> tuple[Floats, Floats, Floats]:
    """Least squares over positive semidefinite sensitivities, by ADMM."""
    mean_price, mean_load = prices.mean(axis=0), loads.mean(axis=0)
    price, drop = prices - mean_price, mean_load - loads
    _, moved, directions = np.linalg.svd(drop, full_matrices=False)
    span = directions[moved > 1e-7 * max(moved[0], largest(loads))].T
    if not span.size:
        return mean_price, mean_load, np.zeros((len(mean_load), len(mean_load)))
    # In the eigenbasis of the prices' spread, the symmetric fit separates entry by entry.
    spread, rotation = np.linalg.eigh((price @ span).T @ (price @ span))
    basis = span @ rotation
    product = (price @ basis).T @ (drop @ basis)
    weight = np.maximum(spread[:, None] + spread, 0.0)
    penalty = np.sqrt(max(weight.min(), 1e-6 * weight.max()) * weight.max()) or 1.0
    fitted, debt = np.zeros_like(product), np.zeros_like(product)
    for _ in range(5000):
        free = (product + product.T + penalty * (fitted - debt)) / (weight + penalty)
        strength, axes = np.linalg.eigh(free + debt)
        before, fitted = fitted, (axes * np.maximum(strength, 0.0)) @ axes.T
        debt += free - fitted
        if max(largest(fitted - before), largest(free - fitted)) <= 1e-12 * largest(free):
            break
    return mean_price, mean_load, basis @ fitted @ basis.T

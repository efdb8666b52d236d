"""Fits a linear response to observed prices and loads."""

import math
from dataclasses import dataclass

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats

_FOLDS = 5
_MOST_ITERATIONS = 5000


@dataclass(frozen=True, eq=False)
class FittedResponse:
    """Loads that respond as `mean_load - sensitivity @ (price - mean_price)`, down to a floor.

    Attributes:
        floor: By bus: zero, or minus infinity where a negative load was observed.
        held_out_error: Root-mean-square error in MW of loads predicted by cross-validation.
        held_out_share: The same, as a share of the observed loads' own spread.
    """

    mean_price: Floats
    mean_load: Floats
    sensitivity: Floats
    floor: Floats
    held_out_error: float
    held_out_share: float


def fit_response(prices: Floats, loads: Floats) -> FittedResponse:
    """Each row is one observation. There must be at least `observations_needed` of them."""
    fold = np.arange(len(prices)) % _FOLDS
    errors = np.zeros_like(loads)
    for number in range(_FOLDS):
        held_out = fold == number
        mean_price, mean_load, sensitivity = _least_squares(prices[~held_out], loads[~held_out])
        predicted = mean_load - (prices[held_out] - mean_price) @ sensitivity
        errors[held_out] = predicted - loads[held_out]
    error = float(np.sqrt(np.mean(errors**2)))
    spread = float(np.sqrt(loads.var(axis=0).mean()))
    floor = np.where(loads.min(axis=0) >= 0, 0.0, -np.inf)
    share = error / spread if spread else 0.0
    return FittedResponse(*_least_squares(prices, loads), floor, error, share)


def observations_needed(buses: int) -> int:
    """Enough to determine the fit with any one fold left out."""
    return max(_FOLDS, math.ceil((buses + 1) * _FOLDS / (_FOLDS - 1)))


def _least_squares(prices: Floats, loads: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean price, the mean load, and the positive semidefinite sensitivity that fits best.

    The method is ADMM. It alternates between the unconstrained fit and the nearest positive
    semidefinite matrix, until the two agree.
    """
    mean_price, mean_load = prices.mean(axis=0), loads.mean(axis=0)
    price_rise, load_drop = prices - mean_price, mean_load - loads
    _, movement, directions = np.linalg.svd(load_drop, full_matrices=False)
    observed_moves = directions[movement > 1e-7 * max(movement[0], largest(loads))].T
    if not observed_moves.size:
        return mean_price, mean_load, np.zeros((len(mean_load), len(mean_load)))
    # In the eigenbasis of the prices' spread, the symmetric fit separates entry by entry.
    rise_along_moves = price_rise @ observed_moves
    spread, rotation = np.linalg.eigh(rise_along_moves.T @ rise_along_moves)
    basis = observed_moves @ rotation
    product = (price_rise @ basis).T @ (load_drop @ basis)
    weight = np.maximum(spread[:, None] + spread, 0.0)
    penalty = np.sqrt(max(weight.min(), 1e-6 * weight.max()) * weight.max()) or 1.0
    fitted, multiplier = np.zeros_like(product), np.zeros_like(product)
    for _ in range(_MOST_ITERATIONS):
        unconstrained = (product + product.T + penalty * (fitted - multiplier)) / (weight + penalty)
        eigenvalues, axes = np.linalg.eigh(unconstrained + multiplier)
        previous = fitted
        fitted = (axes * np.maximum(eigenvalues, 0.0)) @ axes.T
        multiplier += unconstrained - fitted
        disagreement = max(largest(fitted - previous), largest(unconstrained - fitted))
        if disagreement <= 1e-12 * largest(unconstrained):
            break
    return mean_price, mean_load, basis @ fitted @ basis.T

"""The certificate's check of the two sums of money that a response reports."""

import math
from collections.abc import Sequence

import numpy as np

from market_sim._residual import Residual
from market_sim.loads.protocol import Response


def cost_residual(
    response: Response, disutility: float, potentials: Sequence[float], scale: float
) -> Residual:
    """Compare the reported disutility and potential with those that the decisions give.

    `potentials` has one value, or two if the system's charges were replaced: a welfare optimum is
    certified under the corrective charges, but reports its potential under the scenario's own.
    """
    misses = [
        _difference(response.disutility, disutility),
        min(_difference(response.potential, potential) for potential in potentials),
    ]
    return Residual.of("costs match decisions", np.array(misses), "$", scale)


def _difference(reported: float, restated: float) -> float:
    """NaN stands for a sum that does not exist, and is right only if both sides say so."""
    if math.isnan(reported) and math.isnan(restated):
        return 0.0
    return abs(reported - restated)

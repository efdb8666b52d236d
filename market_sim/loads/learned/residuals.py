"""A learned system's part of the certificate.

The response is found here a second time, from the fitted line itself and with no program:

    load = mean_load - sensitivity @ (price - mean_price - floor_price)

`floor_price` is the shadow price of the floor. It is zero at a bus whose load is above its floor.
"""

import numpy as np
from scipy.optimize import nnls

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.loads.learned.fit import FittedResponse
from market_sim.loads.protocol import Response, Scales
from market_sim.loads.reported_costs import cost_residual

_ROUNDING = 1e-9  # a share of the largest sensitivity, or of a load, that counts as zero


def residuals(
    fitted: FittedResponse, response: Response, price: Floats, scales: Scales
) -> list[Residual]:
    inverse = np.linalg.pinv(fitted.sensitivity, rtol=_ROUNDING, hermitian=True)
    move = _move_under_price_curve(fitted, response.load_mw, price, scales)
    change = response.load_mw - fitted.mean_load
    curved_part = float(change @ inverse @ change) / 2
    value = curved_part - float(fitted.mean_price @ change)
    value_scale = (
        scales.price @ scales.load + curved_part + np.abs(fitted.mean_price) @ np.abs(change)
    )
    return [
        Residual.of("best response", move, "MW", scales.load),
        cost_residual(response, value, [value], float(value_scale)),
    ]


def _move_under_price_curve(
    fitted: FittedResponse, load: Floats, price: Floats, scales: Scales
) -> Floats:
    """How far the load would move, in MW, under a price curve through (`load`, `price`).

    A best response would not move. The curve has the slope `scales.price / scales.load`, so that
    a very sensitive load is not failed for the last digits of its price.
    """
    # In these units of load and of price, the curve has slope one at every bus.
    unit = np.sqrt(scales.load / scales.price)
    strength, directions = np.linalg.eigh(fitted.sensitivity)
    moves = strength > _ROUNDING * strength.max()
    root = directions[:, moves] * np.sqrt(strength[moves]) / unit[:, None]
    axes, gains, _ = np.linalg.svd(root, full_matrices=False)
    sensitivity = gains**2

    off_mean = (fitted.mean_load - load) / unit
    wanted = axes.T @ off_mean - sensitivity * (axes.T @ (unit * (price - fitted.mean_price)))
    # Along the axes the curve damps the move. Across them the load is held at its mean.
    move = axes @ (wanted / (1 + sensitivity)) + (off_mean - axes @ (axes.T @ off_mean))
    move *= unit

    below_floor = (fitted.floor - load - move) / scales.load - _ROUNDING
    if not (below_floor > 0).any():
        return move
    reach = unit[:, None] * axes * np.sqrt(sensitivity / (1 + sensitivity))
    floored = np.isfinite(fitted.floor)
    rows = (reach / scales.load[:, None])[floored]
    return move + reach @ _shortest_solution(rows, below_floor[floored])


def _shortest_solution(rows: Floats, least: Floats) -> Floats:
    """The shortest u with `rows @ u >= least`, by Lawson and Hanson's least-distance method."""
    row_size, least_size = np.abs(rows).max(initial=1e-300), least.max()
    system = np.vstack([rows.T / row_size, least / least_size])
    target = np.r_[np.zeros(rows.shape[1]), 1.0]
    remainder = system @ nnls(system, target)[0] - target
    with np.errstate(divide="ignore", invalid="ignore"):
        return -remainder[:-1] / remainder[-1] * least_size / row_size

"""A quadratic model of a system near one response, measured from its answers to nearby prices."""

import numpy as np

from market_sim._types import Floats
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.protocol import PriceSignal, Response, Scales
from market_sim.loads.system import LoadSystem

_PRICE_STEP = 1e-5  # as a share of the price
_RIGID = 1e-4  # the load counts as fixed in a direction in which it gives way less than this


def linearised(
    system: LoadSystem, response: Response, price: Floats, scales: Scales
) -> ConvexProgram:
    """A load may jump at a flat price, but under a price curve it moves smoothly.

    So the response is measured under a curve, and the curve's slope is subtracted afterwards.
    """
    load = response.load_mw
    price_step = _PRICE_STEP * float(scales.price.mean())
    slope = float(scales.price.mean() / scales.load.max())

    def load_at(price_change: Floats) -> Floats:
        signal = PriceSignal(
            price + price_change, np.full(len(load), slope), load, previous=response
        )
        return system.respond(signal).load_mw

    unchanged = load_at(np.zeros(len(load)))
    drops = np.array([unchanged - load_at(price_step * at_bus) for at_bus in np.eye(len(load))])
    # This is 0 for a load that is fixed, and 1 for one that only the curve holds back.
    elasticity = drops * slope / price_step
    shares, directions = np.linalg.eigh((elasticity + elasticity.T) / 2)
    moves = shares > _RIGID
    shares, directions = shares[moves], directions[:, moves]
    curvature = slope * np.where(shares < 1 - _RIGID, 1 / shares - 1, 0.0)
    # The last variable does nothing. It keeps the program from being empty.
    return ConvexProgram(
        load=np.c_[directions, np.zeros(len(load))],
        load_offset=load,
        cost=np.r_[-price @ directions, 0.0],
        hessian=np.diag(np.r_[curvature, 1.0]),
        lower=-np.inf,
        scale=scales.load.max(),
    )

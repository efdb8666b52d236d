"""A quadratic stand-in for a system near one of its answers, from how it answers other prices."""

import numpy as np

from market_sim._types import Floats
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.protocol import PriceSignal, Response, Scales
from market_sim.loads.system import LoadSystem

_NUDGE, _RIGID = 1e-5, 1e-4


def linearised(
    system: LoadSystem, response: Response, price: Floats, scales: Scales
) -> ConvexProgram:
    """Under a price curve even a load that jumps answers smoothly; the curve is then taken out."""
    load, nudge = response.load_mw, _NUDGE * float(scales.price.mean())
    slope = float(scales.price.mean() / scales.load.max())

    def answer(change: Floats) -> Floats:
        return system.respond(
            PriceSignal(price + change, np.full(len(load), slope), load, previous=response)
        ).load_mw

    rest = answer(np.zeros(len(load)))
    yielding = np.array([rest - answer(nudge * own) for own in np.eye(len(load))]) * slope / nudge
    shares, directions = np.linalg.eigh((yielding + yielding.T) / 2)
    shares, directions = shares[shares > _RIGID], directions[:, shares > _RIGID]
    stiffness = slope * np.where(shares < 1 - _RIGID, 1 / shares - 1, 0.0)
    return ConvexProgram(
        load=np.c_[directions, np.zeros(len(load))],
        load_offset=load,
        cost=np.r_[-price @ directions, 0.0],
        hessian=np.diag(np.r_[stiffness, 1.0]),
        lower=-np.inf,
        scale=scales.load.max(),
    )

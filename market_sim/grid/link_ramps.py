"""Limits on how fast a link's transfer may change from one period to the next."""

import numpy as np

from market_sim._types import Ints
from market_sim.grid.devices import Links


def ramped_links(links: Links, periods: int) -> Ints:
    """The links after the first period whose ramp from the period before could bind."""
    step = len(links.names) // periods
    later = np.arange(step, len(links.names))
    most_rise = links.upper[later] - links.lower[later - step]
    most_fall = links.upper[later - step] - links.lower[later]
    return later[(links.ramp_up[later] < most_rise) | (links.ramp_down[later] < most_fall)]

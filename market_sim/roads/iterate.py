"""The state that every Frank-Wolfe variant yields, and can be restarted from."""

from typing import NamedTuple

from market_sim._types import Floats
from market_sim.roads.routes import Routes


class Iterate(NamedTuple):
    flow: Floats
    gap: float
    routes: Routes | None = None  # only the pairwise variant keeps them

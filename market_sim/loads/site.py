"""Where on the grid a system draws its power."""

import numpy as np

from market_sim._types import Ints
from market_sim.formats.tables.table import Table
from market_sim.grid.network import Grid


def own_buses(
    table: Table, grid: Grid, rows: Ints | slice = slice(None)
) -> tuple[tuple[str, ...], Ints]:
    """The buses that a table's rows name, each once, and each row's position among them."""
    used, position = np.unique(table.lookup("bus", grid.position, "bus")[rows], return_inverse=True)
    return tuple(grid.buses[bus] for bus in used), position

"""The economic dispatch, problem (6) of the paper, as the sum of the grid's parts."""

from functools import lru_cache

from market_sim.grid.formulation import Formulation
from market_sim.grid.network import Grid
from market_sim.solvers import Program


@lru_cache(maxsize=2)
def formulation(grid: Grid) -> Formulation:
    program = Formulation(grid.load, grid.usual_price)
    for part in grid.parts.values():
        part.formulate(grid, program)
    return program


def dispatch_program(grid: Grid) -> Program:
    return formulation(grid).program

"""One door to HiGHS, PIQP and Clarabel, with one sign for their duals. Internal."""

from market_sim.solvers.program import Infeasible, Program, Solution, Unbounded, sparse
from market_sim.solvers.reduced import ReducedSolver, reduced_solver
from market_sim.solvers.solver import Solver, find_ray, solve

__all__ = [
    "Infeasible",
    "Program",
    "ReducedSolver",
    "Solution",
    "Solver",
    "Unbounded",
    "find_ray",
    "reduced_solver",
    "solve",
    "sparse",
]

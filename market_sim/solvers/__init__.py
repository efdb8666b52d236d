"""One door to HiGHS, PIQP and Clarabel, with one sign for their duals. Internal."""

from market_sim.solvers.elimination import Elimination
from market_sim.solvers.optimal_set import OptimalSet
from market_sim.solvers.program import Infeasible, Program, Solution, Unbounded, sparse, triplets
from market_sim.solvers.reduced import ROUGH, ReducedSolver, reduced_solver
from market_sim.solvers.sensitivity import RightSlopes, right_slopes
from market_sim.solvers.simplex import Simplex
from market_sim.solvers.solver import Solver, find_ray, solve

__all__ = [
    "ROUGH",
    "Elimination",
    "Infeasible",
    "OptimalSet",
    "Program",
    "ReducedSolver",
    "RightSlopes",
    "Simplex",
    "Solution",
    "Solver",
    "Unbounded",
    "find_ray",
    "reduced_solver",
    "right_slopes",
    "solve",
    "sparse",
    "triplets",
]

"""One door to HiGHS, PIQP and Clarabel, with one sign for their duals. Internal."""

from market_sim.solvers.program import Infeasible, Program, Solution, Unbounded, sparse
from market_sim.solvers.solver import Solver, solve

__all__ = ["Infeasible", "Program", "Solution", "Solver", "Unbounded", "solve", "sparse"]

"""Builds the solver for a program with a network, in the form that `choice` names."""

import numpy as np

from market_sim._types import Ints
from market_sim.solvers.accelerator import AcceleratedSolver
from market_sim.solvers.choice import Form, form_for
from market_sim.solvers.elimination import Elimination
from market_sim.solvers.program import Program, Solution
from market_sim.solvers.record import Fallback, note_fallback
from market_sim.solvers.reduced import ReducedSolver
from market_sim.solvers.solver import Solver


def reduced_solver(
    program: Program, rows: Ints, columns: Ints, hint: Solution | None = None
) -> Solver | ReducedSolver:
    """A solver for a program in which the equations `rows` determine the variables `columns`.

    Those variables must have no cost. `hint` is an approximate solution, which may cover only the
    program's first variables and rows; the accelerator starts from it.
    """
    form = form_for(program.size, len(columns))
    if form is Form.WHOLE:
        return Solver(program)
    try:
        network = Elimination(program, rows, columns)
    except np.linalg.LinAlgError:  # as with a loop of lines that have no reactance
        note_fallback(Fallback.SINGULAR_NETWORK)
        return Solver(program)
    if form is Form.ACCELERATED:
        return AcceleratedSolver(program, network, hint)
    return ReducedSolver(program, network)

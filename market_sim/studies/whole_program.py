"""P_GCE of a window that has been cleared, as one quadratic program, with its exact solution.

The loop stops at its tolerance, and studies need to know exactly which limits bind.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from market_sim._types import Bools, Floats
from market_sim.checks.central import solve_on_grid
from market_sim.checks.certificate import system_scales
from market_sim.checks.coupled import join
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.dispatchers import solver_for
from market_sim.grid.program import dispatch_program
from market_sim.loads.convex import CentralModel, ConvexProgram, ExactModel, standard_form
from market_sim.loads.linearised import linearised
from market_sim.loads.programs import Convex, central_obstacle
from market_sim.loads.protocol import Response, Scales
from market_sim.results.result import Result
from market_sim.scenarios.market import Market
from market_sim.solvers import Program, Solution


class WholeProgram(NamedTuple):
    program: Program
    solution: Solution
    dispatch: Dispatch
    flexible_load: sp.csr_array  # MW at each node, for each variable
    stand_ins: Bools  # which variables stand in for black boxes


def black_boxes(market: Market) -> list[str]:
    """The systems that offer no program, or too large a one."""
    return [name for name, system in market.loads.items() if central_obstacle(system)]


def whole_program(window: Result, hold_black_boxes: bool) -> WholeProgram:
    """A black box is held at its load, or else replaced by how it answers nearby prices."""
    market = window.market
    outcome = window.solved()
    grid = market.grid
    host = dispatch_program(grid)
    scales = system_scales(market, outcome)
    boxes = black_boxes(market)
    models: dict[str, CentralModel] = {}
    for name, system in market.loads.items():
        if isinstance(system, Convex) and name not in boxes:
            models[name] = system.central_model("equilibrium")
            continue
        price = outcome.dispatch.lmp[market.layout.buses_of(name)]
        response = outcome.responses[name]
        if hold_black_boxes:
            stand_in = _held(response.load_mw, price, scales[name])
        else:
            stand_in = linearised(system, response, price, scales[name])
        models[name] = ExactModel(stand_in, lambda _: Response(np.empty(0)))
    if not all(model.exact for model in models.values()):
        solve_on_grid(market, host, models, outcome)  # leaves each model at the equilibrium
    programs = {name: model.model()[0] for name, model in models.items()}
    program = join(host, [(market.layout.buses_of(name), own) for name, own in programs.items()])
    solution = solver_for(grid, program, outcome.dispatch).solve()

    sizes = [host.size, *(standard_form(own)[0].size for own in programs.values())]
    is_load = np.arange(program.size) >= host.size
    drawn = -sp.csr_array(program.matrix)[: len(grid.buses)] @ sp.diags_array(1.0 * is_load)
    stand_ins = np.repeat([False, *(name in boxes for name in programs)], sizes)
    return WholeProgram(program, solution, Dispatch.read(grid, solution), drawn, stand_ins)


def _held(load_mw: Floats, price: Floats, scales: Scales) -> ConvexProgram:
    """A demand curve through the reported load and price.

    The load cannot simply be fixed, because the loop balances it only to within a tolerance.
    """
    slope = scales.price / scales.load
    return ConvexProgram(
        load=sp.eye_array(len(load_mw)),
        cost=-price - slope * load_mw,
        hessian=sp.diags_array(slope),
        lower=-np.inf,
        scale=scales.load,
    )

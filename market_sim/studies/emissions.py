"""Total and marginal emissions."""

from typing import Any

import numpy as np
from tqdm import tqdm

from market_sim._types import Floats
from market_sim.checks.central import solve_on_grid
from market_sim.checks.certificate import system_scales
from market_sim.checks.coupled import join
from market_sim.errors import listing
from market_sim.grid.dispatch import solver_for
from market_sim.grid.program import dispatch_program, network_part
from market_sim.loads.convex import CentralModel, ExactModel
from market_sim.loads.linearised import linearised
from market_sim.loads.programs import Convex, central_obstacle
from market_sim.loads.protocol import Response
from market_sim.results.emissions import Emissions
from market_sim.results.result import Result
from market_sim.scenarios.market import Market
from market_sim.solvers import Program, Solution
from market_sim.solvers.sensitivity import Slopes, right_slopes
from market_sim.studies.equilibrium import Equilibrium


def emissions(market: Market, **settings: Any) -> Emissions:
    """The total, each system's share, and the tonnes that one more MWh at each bus and period adds
    over its window: with flexible loads held, and after they adjust. `settings` go to the loop."""
    found = Equilibrium(market, settings)
    if not found.standing.sound:
        return Emissions(market, found.standing)
    course, shape = found.course, (2, *found.course.lmp.shape)
    emitted = market.emitted(course.output)
    loads = {"stationary load": market.stationary_load, **course.load}
    drawn = np.array([np.maximum(own, 0.0).sum(axis=1) for own in loads.values()])
    shares = drawn / np.maximum(drawn.sum(axis=0), 1e-300) @ emitted

    values, causes = np.empty(shape), np.zeros(shape, dtype=np.int8)
    hidden = None if settings.get("progress") else True
    for rows, window in tqdm(
        found.windows(), "Emissions", len(course.endings), False, disable=hidden
    ):
        weights = market.emission_hours[rows]
        for mode, slopes in enumerate(_slopes(window, weights)):
            values[mode, rows] = slopes.values.reshape(len(weights), -1) / weights[:, None]
            causes[mode, rows] = (slopes.infeasible + 2 * slopes.open).reshape(len(weights), -1)
    closed = [name for name, system in market.loads.items() if central_obstacle(system)]
    notes = (f"How {listing(closed)} adjusts is taken from its answers to nearby prices.",) * bool(
        closed
    )
    return Emissions(
        market,
        found.standing,
        float(emitted.sum()),
        dict(zip(loads, shares.tolist())),
        values,
        causes,
        notes,
    )


def _slopes(window: Result, hours: Floats) -> tuple[Slopes, Slopes]:
    grid, dispatch = window.market.grid, window.solved().dispatch
    host, nodes = dispatch_program(grid), np.arange(len(grid.buses))
    tonnes = (
        grid.generators.emission[grid.generators.offers.unit].reshape(len(hours), -1)
        * hours[:, None]
    ).ravel()

    def slopes(program: Program, solution: Solution) -> Slopes:
        measure = np.pad(tonnes, (0, program.size - len(tonnes)))
        return right_slopes(program, solution, measure, nodes, grid.reference, network_part(grid))

    if not window.market.loads:
        return (alone := slopes(host, dispatch.solution(grid))), alone
    # Which bounds bind must be known exactly, and the loop stops at its tolerance.
    whole = _whole_program(window)
    x, dual = solver_for(grid, whole, dispatch).solve()
    return slopes(host, Solution(x[: host.size], dual[: len(host.rhs)])), slopes(
        whole, Solution(x, dual)
    )


def _whole_program(window: Result) -> Program:
    """P_GCE, with each system as it is near the equilibrium."""
    market, outcome = window.market, window.solved()
    host, scales = dispatch_program(market.grid), system_scales(market, outcome)
    models: dict[str, CentralModel] = {}
    for name, system in market.loads.items():
        if isinstance(system, Convex) and not system.central_obstacle():
            models[name] = system.central_model("equilibrium")
        else:
            price = outcome.dispatch.lmp[market.layout.buses_of(name)]
            nearby = linearised(system, outcome.responses[name], price, scales[name])
            models[name] = ExactModel(nearby, lambda _: Response(np.empty(0)))
    if not all(model.exact for model in models.values()):
        solve_on_grid(market, host, models, outcome)
    return join(
        host, [(market.layout.buses_of(name), model.model()[0]) for name, model in models.items()]
    )

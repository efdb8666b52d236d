"""Why a market is infeasible: the least load to shed, wherever the flexible loads go."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats, Ints
from market_sim.checks.coupled import join
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.program import dispatch_program, places, row_buses
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.programs import Convex
from market_sim.loads.protocol import Response
from market_sim.results.findings import Shortfall
from market_sim.scenarios.market import Market
from market_sim.solvers import Infeasible, Program, solve, sparse

_NOISE, _BINDS = 1e-10, 1e-6
_SPILL_COST = 100.0  # against 1 for shedding: spilling is the last resort


def find_shortfall(market: Market, held: Mapping[str, Response] | None = None) -> Shortfall | None:
    """None if the market is feasible.

    A black box states no set of loads. It may take any load at all, so that a shortfall found
    is a proof. If it is `held` at a response, the shortfall is only a hint.
    """
    grid = market.grid
    buses = np.arange(len(grid.buses))
    guests = []
    for name, system in market.loads.items():
        power = grid.usual_power[market.layout.buses_of(name)]
        load = held[name].load_mw if held else None
        envelope = system.envelope() if isinstance(system, Convex) else _stand_in(power, load)
        guests.append((market.layout.buses_of(name), replace(envelope, cost=0.0, hessian=None)))
    plain = dispatch_program(grid).without_objective()
    plain = replace(plain, dual_scale=plain.dual_scale / grid.usual_price[row_buses(grid)])
    shed = plain.size + buses
    host = plain.with_columns(
        np.tile(buses, 2),
        np.repeat([1.0, -1.0], len(buses)),
        cost=np.repeat([1.0, _SPILL_COST], len(buses)),
        scale=np.tile(grid.usual_power, 2),
    )
    noise = _NOISE * grid.usual_power
    try:
        solution = solve(join(host, guests))
    except Infeasible:
        return Shortfall({}, {}, ())
    if (solution.x[plain.size : host.size].reshape(2, -1) <= noise).all():
        return None
    # Shedding more than a bus draws would act as a generator, and understate the shortfall.
    ceilings = len(host.rhs) + buses
    twice = [(np.stack([rows, ceilings[rows]]), program) for rows, program in guests]
    with suppress(Infeasible):  # loads that feed power in have nothing to shed
        solution = solve(join(_shedding_only_load(host, shed, grid.load), twice))

    def by_bus(amounts: Floats) -> dict[str, float]:
        return {grid.buses[bus]: float(amounts[bus]) for bus in np.flatnonzero(amounts > noise / 2)}

    dispatch = Dispatch.read(grid, solution)
    worth, (variables, _) = np.abs(plain.matrix.T @ solution.dual[: len(plain.rhs)]), places(grid)

    def binding(names: Sequence[str], price: Floats) -> tuple[str, ...]:
        return tuple(
            names[own] for own in np.argsort(-price, kind="stable")[: (price > _BINDS).sum()]
        )

    flows = np.r_[np.abs(dispatch.shadow_price(grid)), worth[variables["transfer"]]]
    stores = np.max(
        [
            worth[variables[name]] * (getattr(dispatch, name) != 0)
            for name in ("charge", "discharge")
        ],
        axis=0,
    )
    stores = np.maximum(stores, worth[variables["stored"]])
    unserved = by_bus(solution.x[shed])
    return Shortfall(
        unserved,
        by_bus(solution.x[shed + len(buses)]),
        lines=binding(grid.lines.names + grid.links.names, flows),
        cut_off=tuple(bus for bus in unserved if not grid.supplied[grid.position[bus]]),
        ramps=binding(
            [grid.generators.names[unit] for unit in grid.ramped], np.abs(dispatch.ramp_dual)
        ),
        storage=binding(grid.storage.names, stores),
    )


def _stand_in(power: Floats, load: Floats | None) -> ConvexProgram:
    lower, upper = (-np.inf, np.inf) if load is None else (load, load)
    return ConvexProgram(sp.eye_array(len(power)), 0.0, lower=lower, upper=upper, scale=power)


def _shedding_only_load(host: Program, shed: Ints, load: Floats) -> Program:
    """Add a row for each bus: shed + served = load."""
    buses = np.arange(len(shed))
    ceilings = sparse((len(shed), host.size), (buses, shed, 1.0))
    capped = host.with_rows(ceilings, np.maximum(load, 0.0), dual_scale=1.0)
    return capped.with_columns(len(host.rhs) + buses, 1.0, scale=host.scale[shed])

"""Why a market is infeasible: the least load to shed, wherever the flexible loads go."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats, Ints
from market_sim.checks.coupled import join
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.dispatchers import solver_for
from market_sim.grid.network import Grid
from market_sim.grid.program import dispatch_program, places, row_buses
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.programs import Convex
from market_sim.loads.protocol import Response
from market_sim.results.verdicts import Shortfall
from market_sim.scenarios.market import Market
from market_sim.solvers import Infeasible, Program, Solution, solve, sparse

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
        solution = _solve(grid, join(host, guests))
    except Infeasible:
        return _contradiction(grid, plain)
    if (solution.x[plain.size : host.size].reshape(2, -1) <= noise).all():
        return None
    # Shedding more than a bus draws would act as a generator, and understate the shortfall.
    ceilings = len(host.rhs) + buses
    twice = [(np.stack([rows, ceilings[rows]]), program) for rows, program in guests]
    with suppress(Infeasible):  # loads that feed power in have nothing to shed
        solution = _solve(grid, join(_shedding_only_load(host, shed, grid.load), twice))

    def by_bus(amounts: Floats) -> dict[str, float]:
        return {grid.buses[bus]: float(amounts[bus]) for bus in np.flatnonzero(amounts)}

    dispatch = Dispatch.read(grid, solution)
    worth, (variables, _) = np.abs(plain.matrix.T @ solution.dual[: len(plain.rhs)]), places(grid)

    flows = np.r_[np.abs(dispatch.shadow_price(grid)), worth[variables["transfer"]]]
    stores = np.max(
        [
            worth[variables[name]] * (getattr(dispatch, name) != 0)
            for name in ("charge", "discharge")
        ],
        axis=0,
    )
    stores = np.maximum(stores, worth[variables["stored"]])
    short, surplus = solution.x[shed], solution.x[shed + len(buses)]
    short, surplus = (np.where(own > noise / 2, own, 0.0) for own in (short, surplus))
    unserved, caps = by_bus(short), grid.global_constraints
    cap_prices = np.abs(dispatch.global_dual) * caps.largest_rate / caps.period_hours
    return Shortfall(
        unserved,
        by_bus(surplus),
        lines=_binding(grid.lines.names + grid.links.names, flows),
        cut_off=tuple(bus for bus in unserved if not grid.supplied[grid.position[bus]]),
        ramps=_binding(_ramped(grid), np.abs(np.r_[dispatch.ramp_dual, dispatch.link_ramp_dual])),
        storage=_binding(grid.storage.names, stores),
        global_constraints=_binding(caps.names, cap_prices),
        unserved_mwh=_energy(market, short),
        surplus_mwh=_energy(market, surplus),
        periods=_periods_with(grid, short + surplus),
    )


def _solve(grid: Grid, program: Program) -> Solution:
    """A global constraint is a dense row, which fills the factors of a whole network's program."""
    return solver_for(grid, program).solve() if grid.global_constraints.names else solve(program)


def _contradiction(grid: Grid, plain: Program) -> Shortfall:
    """No load at all would help. Find the limits that must give way, if the buses' balances do."""
    rows = places(grid).rows
    ramps = np.r_[rows["ramp_dual"], rows["link_ramp_dual"]]
    yielding = np.r_[ramps, rows["storage_dual"], rows["global_dual"]]
    power = grid.usual_power[row_buses(grid)]
    any_load = plain.with_columns(rows["lmp"], 1.0, lower=-np.inf, scale=grid.usual_power)
    # Each row's dual scale turns what gives way into MW.
    both_ways = np.tile(yielding, 2)
    in_mw = np.repeat([1.0, -1.0], len(yielding)) / plain.dual_scale[both_ways]
    try:
        x = solve(any_load.with_columns(both_ways, in_mw, cost=1.0, scale=power[both_ways])).x
    except Infeasible:
        return Shortfall({}, {}, ())
    given = np.zeros(len(plain.rhs))
    given[yielding] = x[any_load.size :].reshape(2, -1).sum(axis=0) / power[yielding]
    return Shortfall(
        {},
        {},
        (),
        ramps=_binding(_ramped(grid), given[ramps]),
        storage=_binding(grid.storage.names, given[rows["storage_dual"]]),
        global_constraints=_binding(grid.global_constraints.names, given[rows["global_dual"]]),
    )


def _binding(names: Sequence[str], price: Floats) -> tuple[str, ...]:
    """The names that have a price, dearest first."""
    return tuple(names[own] for own in np.argsort(-price, kind="stable")[: (price > _BINDS).sum()])


def _ramped(grid: Grid) -> list[str]:
    generators = [grid.generators.names[unit] for unit in grid.ramped]
    return generators + [grid.links.names[link] for link in grid.ramped_links]


def _energy(market: Market, power: Floats) -> dict[str, float]:
    """By bus, the MWh that these MW at each node come to over the window."""
    grid = market.grid
    energy = market.emission_hours @ power.reshape(grid.periods, -1)
    touched = np.flatnonzero(power.reshape(grid.periods, -1).any(axis=0))
    return {(grid.places or grid.buses)[bus]: float(energy[bus]) for bus in touched}


def _periods_with(grid: Grid, power: Floats) -> tuple[str, ...]:
    """Of a window, the labels of the periods in which some node has any of this power."""
    if grid.periods == 1:
        return ()
    periods = np.flatnonzero(power.reshape(grid.periods, -1).any(axis=1))
    first_nodes = (grid.buses[period * len(grid.places)] for period in periods)
    return tuple(node.removeprefix(f"{grid.places[0]} at ") for node in first_nodes)


def _stand_in(power: Floats, load: Floats | None) -> ConvexProgram:
    lower, upper = (-np.inf, np.inf) if load is None else (load, load)
    return ConvexProgram(sp.eye_array(len(power)), 0.0, lower=lower, upper=upper, scale=power)


def _shedding_only_load(host: Program, shed: Ints, load: Floats) -> Program:
    """Add a row for each bus: shed + served = load."""
    buses = np.arange(len(shed))
    ceilings = sparse((len(shed), host.size), (buses, shed, 1.0))
    capped = host.with_rows(ceilings, np.maximum(load, 0.0), dual_scale=1.0)
    return capped.with_columns(len(host.rhs) + buses, 1.0, scale=host.scale[shed])

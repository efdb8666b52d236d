"""The paper's view of a load system from the grid: its response sigma and its value function J."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.checks.coupled import Attached, join, solve_together
from market_sim.clearing.simulation import with_known_impact
from market_sim.errors import InputError, SolverError, unknown
from market_sim.loads.programs import Convex
from market_sim.loads.protocol import PriceSignal, Response
from market_sim.loads.system import LoadSystem
from market_sim.scenarios.market import Market
from market_sim.solvers import Program, solve, sparse

ValuesByBus: TypeAlias = float | Sequence[float] | Mapping[Any, float] | pd.Series

_ACCURATE = 1e-9  # a response with a smaller error than this is the best one
_MOST_CALLS = 20  # of a system that takes only a few steps in each
_WITHIN_SET = 1e-8  # a load this near the possible ones, relative to its size, counts as possible


def load_response(market: Market, name: str, prices: ValuesByBus) -> pd.Series:
    """sigma(prices) of (5): the MW that a system draws at each of its buses, at flat prices.

    `prices` is one number, a mapping or series by bus, or a sequence over the system's buses.
    """
    system = _system(market, name)
    response = flat_response(system, _by_own_bus(market, name, prices, None))
    return pd.Series(response.load_mw, index=pd.Index(system.buses, name="bus"), name=name)


def flat_response(
    system: LoadSystem, price: Floats, start: Response | None = None, tolerance: float = 1e-13
) -> Response:
    return full_response(system, PriceSignal.flat(price, tolerance, start))


def full_response(system: LoadSystem, signal: PriceSignal) -> Response:
    """The best response, even from agents that take only a few steps a round."""
    for _ in range(_MOST_CALLS):
        response = system.respond(signal)
        if response.error <= max(_ACCURATE, signal.tolerance):
            return response
        signal = replace(signal, previous=response)
    raise SolverError("a load system did not reach its best response; use the method `pairwise`")


def value_function(
    market: Market, name: str, load_mw: ValuesByBus, *, social: bool = False
) -> float:
    """J(s) of (4): the least potential Phi, in $, with which a system can draw exactly this load.

    With `social` it is J^SW of Lemma 1. It is infinite for a load that the system cannot draw.
    """
    system = _system(market, name)
    load = _by_own_bus(market, name, load_mw, 0.0)
    if not isinstance(system, Convex):
        raise InputError(f"loads.{name} offers no convex program, so its J is not known")
    model = system.central_model("welfare" if social else "equilibrium")
    buses = np.arange(len(load))
    size_mw = largest(load, 1e-6)
    price = market.grid.usual_price[market.layout.buses_of(name)]

    # In place of a grid stands a program with no variables, whose rows ask for exactly this load.
    none = np.empty(0)
    exactly = Program(sparse((0, 0)), none, sparse((len(load), 0)), -load, none, none, none, price)

    # First find how near the system can come, with a slack above and below the load at each bus.
    signs = np.repeat([1.0, -1.0], len(load))
    nearly = exactly.with_columns(np.tile(buses, 2), signs, cost=1.0, scale=size_mw)
    possible_loads = replace(system.envelope(), cost=0.0, hessian=None)
    slack = solve(join(nearly, [(buses, possible_loads)])).x[: nearly.size]
    if largest(slack) > _WITHIN_SET * size_mw:
        return math.inf

    exactly = replace(exactly, rhs=exactly.rhs - nearly.matrix @ slack)
    solve_together(exactly, [Attached(buses, model)], np.full(len(load), size_mw))
    value = model.response().disutility if social else model.response().potential
    if math.isnan(value):
        raise InputError(f"loads.{name} is a game without a potential, so it has no J")
    return market.period_hours * value


def _system(market: Market, name: str) -> LoadSystem:
    if name not in market.loads:
        raise InputError(unknown("load system", name, market.loads))
    return (market if market.hours else with_known_impact(market)).loads[name]


def _by_own_bus(market: Market, name: str, given: ValuesByBus, default: float | None) -> Floats:
    buses = market.loads[name].buses
    if isinstance(given, Mapping | pd.Series):
        by_bus = {str(bus): value for bus, value in given.items()}
        for bus, value in by_bus.items():
            if bus not in market.grid.position:
                raise InputError(unknown("bus", bus, market.buses))
            if default is not None and bus not in buses and value != default:
                raise InputError(f'loads.{name} draws no power at bus "{bus}"')
        values = np.array([by_bus.get(bus, default) for bus in buses], dtype=float)
    else:
        values = np.array(given, dtype=float)
    if values.shape not in ((), (len(buses),)) or not np.isfinite(values).all():
        raise InputError(f"loads.{name} needs a finite number for each of {', '.join(buses)}")
    return np.broadcast_to(values, len(buses)).copy()

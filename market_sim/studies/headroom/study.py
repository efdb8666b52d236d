"""The most constant load that each bus can take while the market stays feasible."""

import math
from collections import ChainMap, Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np
from tqdm import tqdm

from market_sim._threads import one_blas_thread
from market_sim._types import Floats
from market_sim.checks.shortfall import find_shortfall
from market_sim.errors import InputError, SolverError, listing, unknown
from market_sim.loads.programs import Convex
from market_sim.scenarios.market import Market
from market_sim.solvers import Infeasible
from market_sim.studies.answer import HELD_LOADS
from market_sim.studies.cleared_market import ClearedMarket
from market_sim.studies.headroom.headroom_program import CLOSE, MOST_PASSES, HeadroomProgram
from market_sim.studies.headroom.result import Headroom, Room
from market_sim.studies.reliability import Reliability
from market_sim.studies.ties import Ties

# Gives the linear program of each window in turn, every time that it is called.
Programs = Callable[[], Iterable[HeadroomProgram]]

# A node is one bus in one period.
_NODES_IN_BATCH = 2000  # that make one program, where nothing ties the periods together
_MOST_NODES_KEPT = 100_000  # beyond this, the programs are built anew for each pass
_UNLIMITED_FACTOR = 1e3  # this many times all finite load and capacity counts as no limit
_BUSES_IN_GROUP = 40  # that one thread searches
_MOST_GROUPS = 8
_MOST_NAMED = 10  # limits or periods


class Question(NamedTuple):
    """How much load fits at this bus, with the flexible loads held or free to move?"""

    bus: int
    free: bool


@one_blas_thread()
def headroom(
    market: Market, buses: Iterable[Any] | None = None, curtail: float = 0.0, **settings: Any
) -> Headroom:
    """The most constant load that each of `buses` can take, one bus at a time.

    Args:
        buses: By default, all.
        curtail: The share of the new load's energy that may go unserved.
        settings: For the loop, which finds the loads that the `fixed` figures hold.
    """
    names = _bus_names(market, buses)
    if not 0 <= curtail < 1:
        raise InputError(
            f"curtail should be a share from 0 to below 1, such as 0.005, not {curtail}"
        )
    needs_equilibrium = market.loads or market.carries_over
    cleared = ClearedMarket(market, settings) if needs_equilibrium else None
    if cleared and not cleared.reliability.verified:
        return Headroom(market, cleared.reliability, curtail, {})

    immovable = [name for name, system in market.loads.items() if not isinstance(system, Convex)]
    any_can_move = len(immovable) < len(market.loads)
    positions = [market.grid.position[bus] for bus in names]
    progress = settings.get("progress", False)
    try:
        answers = _search(market, cleared, positions, any_can_move, curtail, progress)
    except Infeasible:
        cause = _cause_of_infeasibility(market, cleared)
        return Headroom(market, Reliability("infeasible", False, cause), curtail, {})
    rooms = {
        name: {
            "fixed": answers[Question(bus, False)],
            "flexible": answers[Question(bus, any_can_move)],
        }
        for name, bus in zip(names, positions)
    }

    loads_unique = cleared is None or all(
        Ties(window).loads_are_unique(market.carries_over) for _, window in cleared.windows()
    )
    notes = []
    if immovable:
        who = listing(immovable)
        notes.append(f"{who} states no possible loads, so it is held fixed throughout.")
    if market.carries_over:
        notes.append("Each window's storage starts from its level at the equilibrium.")
    if not loads_unique:
        notes.append(HELD_LOADS)
    return Headroom(market, Reliability(), curtail, rooms, tuple(notes), loads_unique)


def _bus_names(market: Market, buses: Iterable[Any] | None) -> list[str]:
    asked = [buses] if isinstance(buses, str | int) else buses or market.buses
    names = list(dict.fromkeys(map(str, asked)))
    for name in names:
        if name not in market.grid.position:
            raise InputError(f"{market.name}: {unknown('bus', name, market.buses)}")
    return names


def _search(
    market: Market,
    cleared: ClearedMarket | None,
    buses: list[int],
    any_can_move: bool,
    curtail: float,
    progress: bool,
) -> Mapping[Question, Room]:
    """Search groups of buses on threads, which HiGHS lets run side by side."""
    keeps_programs = market.stationary_load.size <= _MOST_NODES_KEPT
    # Held comes before free, so that the second search at a bus starts from the first's answer.
    freedoms = (False, True) if any_can_move else (False,)

    def search_group(group: list[int]) -> dict[Question, Room]:
        questions = [Question(bus, free) for bus in group for free in freedoms]
        programs: Programs = partial(
            _programs, market, cleared, curtail, progress and not keeps_programs
        )
        if keeps_programs:
            programs = list(programs()).copy
        if curtail:
            return _with_curtailment(market, programs, questions, curtail)
        return _without_curtailment(market, programs, questions)

    # The groups do not depend on the number of cores, so that ties fall alike on any machine.
    group_count = min(math.ceil(len(buses) / _BUSES_IN_GROUP), _MOST_GROUPS)
    if group_count == 1 or not keeps_programs:
        return search_group(buses)
    groups = [buses[first::group_count] for first in range(group_count)]
    with ThreadPoolExecutor(loky.cpu_count()) as pool:
        return ChainMap(*pool.map(search_group, groups))


def _cause_of_infeasibility(market: Market, cleared: ClearedMarket | None) -> str:
    for _, window in _windows(market, cleared):
        shortfall = find_shortfall(window)
        if shortfall:
            return str(shortfall)
    raise SolverError(f"{market.name}: the loads of the equilibrium could not be held") from None


def _windows(market: Market, cleared: ClearedMarket | None) -> Iterator[tuple[slice, Market]]:
    """The periods and the market of each program. Independent periods go in batches."""
    if market.day is None:
        yield slice(0, 1), market
        return
    if market.carries_over and cleared:
        for rows, window in cleared.windows():
            yield rows, window.market
        return
    periods = range(len(market.hours))
    size = max(1, _NODES_IN_BATCH // len(market.buses))
    batches = (periods[first : first + size] for first in periods[::size])
    for span in market.day.windows if market.ties_periods else batches:
        yield slice(span.start, span.stop), market.window(span)


def _programs(
    market: Market, cleared: ClearedMarket | None, curtail: float, progress: bool
) -> Iterator[HeadroomProgram]:
    all_loads = cleared.period_arrays.load if cleared else {}
    for rows, window in tqdm(
        _windows(market, cleared),
        "Headroom",
        unit=" windows",
        disable=None if progress else True,
        leave=False,
    ):
        loads = {name: load[rows].ravel() for name, load in all_loads.items()}
        weights = market.lengths[rows] / market.period_hours
        if not curtail:  # a period without weight must be served in full too
            weights = np.where(weights > 0, weights, 1.0)
        yield HeadroomProgram(market.grid, window, loads, weights)


def _unlimited_mw(market: Market) -> float:
    """A load so large that a bus which can take it can take any."""
    grid = market.grid
    capacity = np.r_[grid.generators.offers.upper, grid.storage.most_out]
    varying = market.day.varying.get(("offers", "upper")) if market.day else None
    capacity = np.r_[capacity, varying.values.max(axis=0)] if varying else capacity
    limits = np.r_[capacity, grid.lines.upper, grid.links.upper]
    peak_load = np.abs(market.stationary_load).sum(axis=1).max()
    return _UNLIMITED_FACTOR * max(limits[np.isfinite(limits)].sum(), peak_load, 1.0)


def _without_curtailment(
    market: Market, programs: Programs, questions: list[Question]
) -> dict[Question, Room]:
    """The headroom is the least that any window allows."""
    rooms = dict.fromkeys(questions, Room(math.inf))
    unlimited_mw = _unlimited_mw(market)
    first_period = 0
    for program in programs():
        for question in questions:
            mw, short = program.constant(*question, min(rooms[question].mw, unlimited_mw))
            if short:
                binds = _most_binding(program.binding(short))
                when = _hardest_periods(market, short.pressure, first_period)
                rooms[question] = Room(mw, binds, when)
        first_period += program.periods
    return rooms


def _with_curtailment(
    market: Market, programs: Programs, questions: list[Question], curtail: float
) -> dict[Question, Room]:
    """Find the size of load of which just the share `curtail` goes unserved.

    The energy served is concave in the size, so Newton's method comes down to the answer from
    above. Each pass over the windows takes one step for every question that is still open.
    """
    weights = market.lengths / market.period_hours
    needed_per_mw = (1 - curtail) * weights.sum()
    unlimited_mw = _unlimited_mw(market)
    trial_mw = dict.fromkeys(questions, unlimited_mw)
    rooms = {}
    for _ in range(MOST_PASSES):
        loads: dict[Question, list[Floats]] = {question: [] for question in trial_mw}
        slopes = dict.fromkeys(trial_mw, 0.0)  # of the energy served, against the size
        binds = {question: Counter[str]() for question in trial_mw}
        for program in programs():
            for question, mw in trial_mw.items():
                served = program.curtailed(*question, mw)
                loads[question].append(served.load)
                slopes[question] += served.slope
                binds[question].update(program.binding(served))
        for question, slope in slopes.items():
            mw = trial_mw.pop(question)
            load = np.concatenate(loads[question])
            next_mw = math.inf
            if slope < needed_per_mw:
                next_mw = (weights @ load - slope * mw) / (needed_per_mw - slope)
            if next_mw >= mw * (1 - CLOSE) or mw <= 0:
                final_mw = mw if mw < unlimited_mw else next_mw
                rooms[question] = _curtailed_room(market, final_mw, load, binds[question])
            else:
                trial_mw[question] = max(next_mw, 0.0)
        if not trial_mw:
            return rooms
    raise SolverError(f"{market.name}: the search for the headroom did not end")


def _curtailed_room(market: Market, mw: float, served_mw: Floats, binds: Counter[str]) -> Room:
    if math.isinf(mw):
        return Room(mw)
    is_curtailed = served_mw < mw * (1 - 1e-7)
    # The count of fully served periods so far is the same throughout a stretch of curtailment.
    stretch = np.cumsum(~is_curtailed)
    hours_by_stretch = np.bincount(stretch, is_curtailed * market.lengths)
    return Room(
        float(mw),
        _most_binding(binds),
        _hardest_periods(market, (mw - served_mw) * is_curtailed, 0),
        curtailed_hours=float(hours_by_stretch.sum()),
        longest_hours=float(hours_by_stretch.max()),
    )


def _most_binding(binds: Counter[str]) -> tuple[str, ...]:
    if not binds:
        return ("the capacity of the units that reach it",)
    return tuple(name for name, _ in binds.most_common(_MOST_NAMED))


def _hardest_periods(market: Market, pressure: Floats, first_period: int) -> tuple[str, ...]:
    """The labels of the periods with the most `pressure`, which begins at `first_period`."""
    if not market.hours:
        return ()
    count = min(_MOST_NAMED, (pressure > 1e-7).sum())
    hardest = np.argsort(-pressure, kind="stable")[:count]
    return tuple(market.hours[first_period + period] for period in hardest)

"""The most constant load that each bus can take while the market stays feasible."""

import math
from collections import ChainMap, Counter
from collections.abc import Callable, Iterable, Iterator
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
from market_sim.results.verdicts import Standing
from market_sim.scenarios.market import Market
from market_sim.solvers import Infeasible
from market_sim.studies.answer import HELD_LOADS, MODES
from market_sim.studies.cleared_market import ClearedMarket
from market_sim.studies.headroom.headroom_program import CLOSE, MOST_PASSES, HeadroomProgram
from market_sim.studies.headroom.result import Headroom, Room
from market_sim.studies.ties import Ties

Programs = Callable[[], Iterable[HeadroomProgram]]

_BATCH = 2000  # nodes in one program, where nothing ties the periods
_KEPT = 100_000  # nodes in all, up to which programs are kept between passes
_ENDLESS = 1e3  # times all finite load and capacity
_GROUP, _MOST_GROUPS = 40, 8  # of buses, for one thread
_MOST_NAMED = 10


class Asked(NamedTuple):
    bus: int
    free: bool


@one_blas_thread()
def headroom(
    market: Market, buses: Iterable[Any] | None = None, curtail: float = 0.0, **settings: Any
) -> Headroom:
    """At each of `buses`, by default all, if the share `curtail` of the new load's energy may go
    unserved. `settings` go to the loop, which finds the loads that are held `fixed`."""
    named = list(
        dict.fromkeys(map(str, [buses] if isinstance(buses, str | int) else buses or market.buses))
    )
    for bus in (bus for bus in named if bus not in market.grid.position):
        raise InputError(f"{market.name}: {unknown('bus', bus, market.buses)}")
    if not 0 <= curtail < 1:
        raise InputError(
            f"curtail should be a share from 0 to below 1, such as 0.005, not {curtail}"
        )
    found = ClearedMarket(market, settings) if market.loads or market.carries_over else None
    if found and not found.standing.sound:
        return Headroom(market, found.standing, curtail, {})
    boxes = [name for name, system in market.loads.items() if not isinstance(system, Convex)]
    notes = [f"{listing(boxes)} states no possible loads, so it is held fixed throughout."] * bool(
        boxes
    )
    notes += [
        "Each window's storage starts from its level at the equilibrium."
    ] * market.carries_over

    # Each bus with the systems held, and then free: the second starts from the first's answer.
    modes = (False, len(boxes) < len(market.loads))
    progress = settings.get("progress", False)

    def search(own: Iterable[int]) -> dict[Asked, Room]:
        asked = [Asked(bus, free) for bus in own for free in sorted({*modes})]
        programs: Programs = partial(_programs, market, found, progress and not kept)
        if kept:
            programs = list(programs()).copy
        if curtail:
            return _with_curtailment(market, programs, asked, curtail)
        return _constant(market, programs, asked)

    # HiGHS lets other threads run. The groups are fixed, so that ties fall alike on any machine.
    kept, places = (
        market.stationary_load.size <= _KEPT,
        [market.grid.position[bus] for bus in named],
    )
    count = min(math.ceil(len(places) / _GROUP), _MOST_GROUPS) if kept else 1
    groups = [places[first::count] for first in range(count)]
    try:
        with ThreadPoolExecutor(loky.cpu_count()) as pool:
            answers = ChainMap(*(pool.map if len(groups) > 1 else map)(search, groups))
    except Infeasible:
        causes = (find_shortfall(window) for _, window in _windows(market, found))
        if (cause := next(filter(None, causes), None)) is None:
            raise SolverError(
                f"{market.name}: the loads of the equilibrium could not be held"
            ) from None
        return Headroom(market, Standing("infeasible", False, str(cause)), curtail, {})
    rooms = {
        bus: {
            mode: answers[Asked(market.grid.position[bus], free)]
            for mode, free in zip(MODES, modes)
        }
        for bus in named
    }
    windows = (Ties(window) for _, window in found.windows()) if found else ()
    if not (unique := all(ties.loads_are_unique(market.carries_over) for ties in windows)):
        notes.append(HELD_LOADS)
    return Headroom(market, Standing(), curtail, rooms, tuple(notes), unique)


def _windows(market: Market, found: ClearedMarket | None) -> Iterator[tuple[slice, Market]]:
    if market.day is None:
        yield slice(0, 1), market
    elif market.carries_over and found:
        yield from ((rows, window.market) for rows, window in found.windows())
    else:
        count, step = len(market.hours), max(1, _BATCH // len(market.buses))
        batches = (range(first, min(first + step, count)) for first in range(0, count, step))
        for span in market.day.windows if market.ties_periods else batches:
            yield slice(span.start, span.stop), market.window(span)


def _programs(
    market: Market, found: ClearedMarket | None, progress: bool
) -> Iterator[HeadroomProgram]:
    for rows, window in tqdm(
        _windows(market, found),
        "Headroom",
        unit=" windows",
        disable=None if progress else True,
        leave=False,
    ):
        loads = (
            {name: own[rows].ravel() for name, own in found.period_arrays.load.items()}
            if found
            else {}
        )
        yield HeadroomProgram(
            market.grid, window, loads, market.lengths[rows] / market.period_hours
        )


def _endless(market: Market) -> float:
    grid = market.grid
    capacity = np.r_[grid.generators.offers.upper, grid.storage.most_out]
    varying = market.day.varying.get(("offers", "upper")) if market.day else None
    capacity = np.r_[capacity, varying.values.max(axis=0)] if varying else capacity
    limits = np.r_[capacity, grid.lines.upper, grid.links.upper]
    return _ENDLESS * max(
        limits[np.isfinite(limits)].sum(), np.abs(market.stationary_load).sum(axis=1).max(), 1.0
    )


def _constant(market: Market, programs: Programs, asked: list[Asked]) -> dict[Asked, Room]:
    """The least that any window allows."""
    rooms, first, endless = dict.fromkeys(asked, Room(math.inf)), 0, _endless(market)
    for program in programs():
        for case in asked:
            mw, short = program.constant(*case, min(rooms[case].mw, endless))
            if short:
                rooms[case] = Room(
                    mw, _named(program.binding(short.dual)), _when(market, short.pressure, first)
                )
        first += program.periods
    return rooms


def _with_curtailment(
    market: Market, programs: Programs, asked: list[Asked], curtail: float
) -> dict[Asked, Room]:
    """The energy served is concave in the load, so Newton's method comes down to the answer."""
    weights, endless = market.lengths / market.period_hours, _endless(market)
    needed, caps, rooms = (1 - curtail) * weights.sum(), dict.fromkeys(asked, endless), {}
    for _ in range(MOST_PASSES):
        passes: dict[Asked, list[tuple[Floats, float]]] = {case: [] for case in caps}
        binds = {case: Counter[str]() for case in caps}
        for program in programs():
            for case, cap in caps.items():
                served = program.curtailed(*case, cap)
                passes[case].append((served.load, served.slope))
                binds[case].update(program.binding(served.dual))
        for case, parts in passes.items():
            cap, slope = caps.pop(case), sum(own for _, own in parts)
            load = np.concatenate([own for own, _ in parts])
            root = (weights @ load - slope * cap) / (needed - slope) if slope < needed else math.inf
            if root >= cap * (1 - CLOSE) or cap <= 0:
                rooms[case] = _curtailed(market, cap if cap < endless else root, load, binds[case])
            else:
                caps[case] = max(root, 0.0)
        if not caps:
            return rooms
    raise SolverError(f"{market.name}: the search for the headroom did not end")


def _curtailed(market: Market, mw: float, load: Floats, binds: Counter[str]) -> Room:
    if math.isinf(mw):
        return Room(mw)
    cut = load < mw * (1 - 1e-7)
    stretches = np.bincount(np.cumsum(~cut), cut * market.lengths)
    return Room(
        float(mw),
        _named(binds),
        _when(market, (mw - load) * cut, 0),
        float(stretches.sum()),
        float(stretches.max()),
    )


def _named(binds: Counter[str]) -> tuple[str, ...]:
    return tuple(name for name, _ in binds.most_common(_MOST_NAMED)) or (
        "the capacity of the units that reach it",
    )


def _when(market: Market, pressure: Floats, first: int) -> tuple[str, ...]:
    worst = np.argsort(-pressure, kind="stable")[: min(_MOST_NAMED, (pressure > 1e-7).sum())]
    return tuple(market.hours[first + period] for period in worst) if market.hours else ()

"""Total and marginal emissions."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from market_sim._reductions import largest
from market_sim._threads import one_blas_thread
from market_sim._types import Floats
from market_sim.errors import listing
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.dispatchers import solver_for
from market_sim.grid.network import Grid
from market_sim.grid.program import dispatch_program, network_part
from market_sim.results.result import Result
from market_sim.scenarios.market import Market
from market_sim.solvers import OptimalSet, Program, RightSlopes, Solution, right_slopes
from market_sim.studies.answer import HELD_LOADS
from market_sim.studies.cleared_market import ClearedMarket
from market_sim.studies.emissions.result import Emissions
from market_sim.studies.ranges import Range
from market_sim.studies.ties import Ties, tonnes_by_offer
from market_sim.studies.whole_program import black_boxes

_TIE_BREAK = 1e-4  # of the usual price: what the dirtiest unit is charged or paid to break a tie
_SAME = 1e-3  # of the highest emission rate


class _InWindow(NamedTuple):
    emitted_t: Floats  # by period
    range_t: Range
    fixed: RightSlopes
    flexible: RightSlopes


@one_blas_thread()
def emissions(market: Market, **settings: Any) -> Emissions:
    """The total, each system's share, and the tonnes that one more MWh at each bus and period adds
    over its window: with flexible loads held, and after they adjust. `settings` go to the loop.

    The loads are those that the loop reports. Of equally cheap dispatches the cleanest is taken.
    """
    found = ClearedMarket(market, settings)
    if not found.standing.sound:
        return Emissions(market, found.standing)
    arrays, shape = found.period_arrays, (2, *found.period_arrays.lmp.shape)
    emitted, ranges, loads_unique = np.empty(len(arrays.lmp)), [], True
    values, causes = np.empty(shape), np.zeros(shape, dtype=np.int8)
    hidden = None if settings.get("progress") else True
    for rows, window in tqdm(
        found.windows(), "Emissions", len(arrays.summaries), False, disable=hidden
    ):
        ties, hours = Ties(window), market.emission_hours[rows]
        own = _in_window(window, ties, tonnes_by_offer(market, rows))
        emitted[rows] = own.emitted_t
        ranges.append(own.range_t)
        loads_unique = loads_unique and ties.loads_are_unique(market.carries_over)
        for mode, slopes in enumerate((own.fixed, own.flexible)):
            values[mode, rows] = slopes.values.reshape(len(hours), -1) / hours[:, None]
            causes[mode, rows] = (slopes.infeasible + 2 * slopes.open).reshape(len(hours), -1)

    loads = {"stationary load": market.stationary_load, **arrays.load}
    drawn = np.array([np.maximum(own, 0.0).sum(axis=1) for own in loads.values()])
    shares = drawn / np.maximum(drawn.sum(axis=0), 1e-300) @ emitted
    notes = [] if loads_unique else [HELD_LOADS]
    if boxes := black_boxes(market):
        notes.append(f"How {listing(boxes)} adjusts is taken from its answers to nearby prices.")
    return Emissions(
        market,
        found.standing,
        float(emitted.sum()),
        dict(zip(loads, shares.tolist())),
        values,
        causes,
        tuple(notes),
        Range.total(ranges),
        loads_unique,
    )


def _in_window(window: Result, ties: Ties, tonnes: Floats) -> _InWindow:
    market, outcome, grid = window.market, window.solved(), window.market.grid
    # The loop's dispatch is exact for loads within its tolerance of those that it reports.
    host, reported = dispatch_program(grid), outcome.dispatch.solution(grid)
    host = replace(host, rhs=host.matrix @ reported.x)
    sizes = market.layout.sizes(outcome.stacked_load(), grid) / grid.usual_power[market.layout.bus]
    accuracy = window.check.tolerance * min(largest(sizes), 1.0)

    range_t, output = ties.emissions_t(tonnes), outcome.dispatch.output
    if range_t.is_open:
        measure = np.pad(tonnes, (0, host.size - len(tonnes)))
        output = output + OptimalSet(host, reported).least_move(measure)[: len(output)]
    emitted = (tonnes * output).reshape(grid.periods, -1).sum(axis=1)

    slopes = _slopes_under_either_rule if range_t.is_open else _slopes
    fixed = flexible = slopes(grid, host, reported, tonnes, accuracy)
    if market.loads:
        flexible = slopes(grid, ties.adjusting.program, ties.adjusting.solution, tonnes, 0.0)
    return _InWindow(emitted, range_t, fixed, flexible)


def _slopes(
    grid: Grid, program: Program, solution: Solution, tonnes: Floats, accuracy: float
) -> RightSlopes:
    measure, nodes = np.pad(tonnes, (0, program.size - len(tonnes))), np.arange(len(grid.buses))
    network = network_part(grid)
    return right_slopes(program, solution, measure, nodes, grid.reference, network, accuracy)


def _slopes_under_either_rule(
    grid: Grid, program: Program, solution: Solution, tonnes: Floats, accuracy: float
) -> RightSlopes:
    """Where the total itself is open, a slope counts only if it is the same whether ties go to
    the cleanest units or to the dirtiest."""
    carbon = np.pad(tonnes, (0, program.size - len(tonnes))) / largest(tonnes)
    carbon *= _TIE_BREAK * np.median(grid.usual_price)
    both = []
    for tilt in (carbon, -carbon):
        tilted = replace(program, cost=program.cost + tilt)
        solved = solver_for(grid, tilted, Dispatch.read(grid, solution)).solve()
        both.append(_slopes(grid, tilted, solved, tonnes, accuracy))
    clean, dirty = both
    agree = np.abs(clean.values - dirty.values) <= _SAME * largest(tonnes)
    infeasible = clean.infeasible & dirty.infeasible
    return RightSlopes(np.where(agree, clean.values, np.nan), infeasible, ~(agree | infeasible))

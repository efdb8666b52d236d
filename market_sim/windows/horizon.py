"""Solves a market window by window.

Windows are handed out in *chunks*. If storage, ramps or loads tie the periods together, a chunk is
one window. If nothing does, each period is a window, and a chunk is a stretch of them, each of
which starts from the result of the one before. A long run packs each chunk as soon as it is
solved, so that memory stays flat, and solves independent chunks in parallel.
"""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from market_sim.errors import InputError, InputWarning, SolverError, listing, warn
from market_sim.results.day import Day
from market_sim.results.history import History
from market_sim.results.packing import Packed, pack, unpack
from market_sim.results.result import Result
from market_sim.results.run import LONG
from market_sim.results.verdicts import Stop
from market_sim.scenarios.kinds import BUILT_IN
from market_sim.scenarios.market import Market

if TYPE_CHECKING:
    from market_sim.windows.checkpoint import Checkpoint

# Solves one window. The second argument is an earlier result to start from, if there is one.
Solve = Callable[[Market, Result | None], Result]
Chunk = Sequence[range]  # the periods of each of its windows

_PERIODS_IN_CHUNK = 24  # of a long run whose periods are independent
_FEWEST_CHUNKS_FOR_PROCESSES = 8  # fewer do not repay the time that starting them takes
_SKIPPED = Stop("skipped", "Its storage starts where the window before ended, and that failed.")
_NEGLIGIBLE_CHARGE = 1e-6  # as a share of a bus's usual load


@dataclass(frozen=True, eq=False)
class _Task:
    """A market and the way to solve its windows. It can be sent to another process."""

    market: Market
    solve: Solve

    def results(self, chunk: Chunk, previous: Result | None) -> Iterator[Result]:
        """`previous` is the window before the chunk, whose storage levels may carry over."""
        market = self.market
        start = None
        for span in chunk:
            if previous is None or not market.carries_over:
                result = self.solve(market.window(span), start)
            elif previous.converged:
                result = self.solve(market.window(span, previous.solved().dispatch), None)
            else:
                window = market.window(span)
                result = Result(window, previous.method, _SKIPPED, History(window))
            if result.converged:
                start = result
            previous = result
            yield result


_worker_task: _Task  # set once in each worker process


def solve_market(market: Market, solve: Solve, *, jobs: int | None = None) -> Result | Day:
    """Solve any market. One without `grid.hours` is its own only window."""
    return over_windows(market, solve, jobs=jobs) if market.day else solve(market, None)


def over_windows(
    market: Market,
    solve: Solve,
    *,
    jobs: int | None = None,
    progress: bool = False,
    checkpoint: "Checkpoint | None" = None,
) -> Day:
    """Solve every window. The result depends neither on `jobs` nor on any interruption."""
    from tqdm import tqdm

    if jobs is not None and jobs < 1:
        raise InputError("jobs should be at least 1")
    task = _Task(market, solve)
    chunks = _chunks_of(market)
    packed = checkpoint.finished() if checkpoint else {}
    with tqdm(
        desc="Clearing",
        total=len(market.hours),
        initial=sum(len(span) for number in packed for span in chunks[number]),
        unit=" periods",
        disable=None if progress else True,
        leave=False,
    ) as bar:
        if len(market.hours) <= LONG:
            windows: list[Result] = []
            for chunk in chunks:
                for window in task.results(chunk, windows[-1] if windows else None):
                    windows.append(window)
                    bar.update(window.market.grid.periods)
            day = Day(market, windows)
        else:
            with closing(_solve_missing_chunks(task, chunks, packed, jobs)) as solved:
                for number, data in solved:
                    packed[number] = data
                    if checkpoint:
                        checkpoint.add(number, data)
                    bar.update(sum(map(len, chunks[number])))
            in_order = [packed[number] for number in range(len(chunks))]
            day = Day(market, Packed(market, chunks, in_order))
    if day.broken_ramps:
        warn(f"{market.name}: {day.broken_ramps}")
    _warn_of_wasteful_storage(day)
    return day


def windows_known_in_advance(market: Market) -> Iterator[Market]:
    """The market of each window, up to the first whose storage starts where another ended."""
    if market.day is None:
        yield market
        return
    spans = [span for chunk in _chunks_of(market) for span in chunk]
    yield from map(market.window, spans[:1] if market.carries_over else spans)


def windows_as_solved(run: Result | Day) -> Iterator[Result]:
    """The windows of a run that converged, each with the storage levels that it started from.

    A window that was unpacked has the scenario's initial levels in their place.
    """
    market = run.market
    previous = None
    for window, summary in zip(run.windows, run.summaries):
        if previous is not None and market.carries_over:
            before = previous.solved().dispatch
            window = replace(window, market=market.window(summary.span, before))
        previous = window
        yield window


def _chunks_of(market: Market) -> list[Chunk]:
    if market.day is None:
        raise InputError(f"{market.name}: has no grid.hours")
    if market.ties_periods:
        return [[span] for span in market.day.windows]
    spans = [range(period, period + 1) for period in range(len(market.hours))]
    size = len(spans) if len(spans) <= LONG else _PERIODS_IN_CHUNK
    return [spans[first : first + size] for first in range(0, len(spans), size)]


def _solve_missing_chunks(
    task: _Task, chunks: list[Chunk], packed: dict[int, bytes], jobs: int | None
) -> Generator[tuple[int, bytes], None, None]:
    """The number and the packed results of each chunk that `packed` lacks, as it is finished.

    The caller adds each to `packed` before it asks for the next.
    """
    import loky

    from market_sim.windows.processes import process_pool

    market = task.market
    missing = [number for number in range(len(chunks)) if number not in packed]
    jobs = min(jobs or loky.cpu_count(), len(missing))
    # A user's agent may remember earlier windows, and need not be fit to send to a process.
    has_user_agents = any(system.kind not in BUILT_IN for system in market.loads.values())
    must_keep_order = has_user_agents or market.carries_over
    if must_keep_order or jobs == 1 or len(missing) < _FEWEST_CHUNKS_FOR_PROCESSES:
        for number in missing:
            previous = None
            if number > 0 and market.carries_over:
                previous = unpack(packed[number - 1], market, chunks[number - 1])[-1]
            yield number, pack(list(task.results(chunks[number], previous)), compact=True)
        return
    pool = process_pool(jobs, _prepare_worker, task)
    try:
        numbers = {pool.submit(_solve_in_worker, chunks[number]): number for number in missing}
        for future in as_completed(numbers):
            yield numbers.pop(future), future.result()
    except BrokenExecutor:
        raise SolverError(
            "a worker died; is memory short? With --out, the same command goes on"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _prepare_worker(task: _Task) -> None:
    global _worker_task
    _worker_task = task
    warnings.filterwarnings("ignore", category=InputWarning)


def _solve_in_worker(chunk: Chunk) -> bytes:
    return pack(list(_worker_task.results(chunk, None)), compact=True)


def _warn_of_wasteful_storage(day: Day) -> None:
    """A lossy unit that charges and discharges at once burns power, which a real one cannot."""
    grid = day.market.grid
    storage = grid.storage
    is_lossy = storage.efficiency_in * storage.efficiency_out < 1
    negligible_mw = _NEGLIGIBLE_CHARGE * grid.usual_power[storage.bus]
    wastes = is_lossy & (day.period_arrays.simultaneous_charge > negligible_mw)
    if not wastes.any():
        return
    units = listing(storage.names[unit] for unit in np.flatnonzero(wastes.any(axis=0)))
    periods = np.flatnonzero(wastes.any(axis=1))
    warn(
        f"{day.market.name}: the storage {units} fills and drains at once, in {len(periods):,} of "
        f"the periods from {day.period_labels[periods[0]]}. That burns power whose price is zero "
        "or less"
    )

"""Solves a market window by window: in parallel where they are independent, and in flat memory."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from market_sim.errors import InputError, InputWarning, SolverError, listing, warn
from market_sim.results.day import LONG, Day
from market_sim.results.history import History
from market_sim.results.packing import Packed, pack, unpack
from market_sim.results.result import Result
from market_sim.results.verdicts import Stop
from market_sim.scenarios.kinds import BUILT_IN
from market_sim.scenarios.market import Market
from market_sim.windows.checkpoint import Checkpoint

Solve = Callable[[Market, Result | None], Result]  # given an earlier result to start from

_WORTH_PROCESSES = 8  # chunks
_SKIPPED = Stop("skipped", "Its storage starts where the window before ended, and that failed.")
_BOTH_WAYS = 1e-6  # of a bus's usual load


@dataclass(frozen=True, eq=False)
class _Work:
    """A chunk is a window; or, if nothing ties its periods, those periods one after another."""

    market: Market
    solve: Solve

    def results(self, chunk: Sequence[range], before: Result | None) -> Iterator[Result]:
        market, start = self.market, None
        for span in chunk:
            if not (market.carries_over and before):
                before = self.solve(market.window(span), start)
            elif before.converged:
                stored = before.solved().dispatch.stored[-len(market.grid.storage.names) :]
                before = self.solve(market.window(span, stored), None)
            else:
                before = Result(
                    window := market.window(span), before.method, _SKIPPED, History(window)
                )
            start = before if before.converged else start
            yield before


_work: _Work  # a worker's own


def chunks_of(market: Market) -> list[list[range]]:
    if market.day is None:
        raise InputError(f"{market.name}: has no grid.hours")
    if market.ties_periods:
        return [[span] for span in market.day.windows]
    count = len(market.hours)
    step = count if count <= LONG else 24
    return [
        [range(at, at + 1) for at in range(first, min(first + step, count))]
        for first in range(0, count, step)
    ]


def over_windows(
    market: Market,
    solve: Solve,
    *,
    jobs: int | None = None,
    progress: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Day:
    """The result does not depend on `jobs`, nor on where the run was interrupted."""
    if jobs is not None and jobs < 1:
        raise InputError("jobs should be at least 1")
    work, chunks, periods = _Work(market, solve), chunks_of(market), len(market.hours)
    done = checkpoint.finished() if checkpoint else {}
    earlier = sum(len(span) for number in done for span in chunks[number])
    with tqdm(
        desc="Clearing",
        total=periods,
        initial=earlier,
        unit=" periods",
        disable=None if progress else True,
        leave=False,
    ) as bar:
        if periods <= LONG:
            windows: list[Result] = []
            for chunk in chunks:
                for window in work.results(chunk, windows[-1] if windows else None):
                    windows.append(window)
                    bar.update(window.market.grid.periods)
            return _with_warnings(Day(market, windows))
        with closing(_packed(work, chunks, done, jobs)) as finished:
            for number, data in finished:
                done[number] = data
                if checkpoint:
                    checkpoint.add(number, data)
                bar.update(sum(map(len, chunks[number])))
    return _with_warnings(
        Day(market, Packed(market, chunks, [done[number] for number in range(len(chunks))]))
    )


def as_cleared(day: Day) -> Iterator[Result]:
    """The windows of a day that converged, each with the storage that it started from."""
    market, stored = day.market, None
    for own in day.windows:
        if market.carries_over:
            own = replace(own, market=market.window(own.market.span or range(1), stored))
            stored = own.solved().dispatch.stored[-len(market.grid.storage.names) :]
        yield own


def _packed(
    work: _Work, chunks: list[list[range]], done: dict[int, bytes], jobs: int | None
) -> Generator[tuple[int, bytes], None, None]:
    import loky

    from market_sim.windows.processes import process_pool

    market, missing = work.market, [number for number in range(len(chunks)) if number not in done]
    jobs = min(jobs or loky.cpu_count(), len(missing))
    # Users' agents may remember, and need not be fit to send to another process.
    own = any(system.kind not in BUILT_IN for system in market.loads.values())
    if own or market.carries_over or jobs == 1 or len(missing) < _WORTH_PROCESSES:
        for number in missing:
            last = number - 1
            before = (
                unpack(done[last], market, chunks[last])[-1]
                if number and market.carries_over
                else None
            )
            yield number, pack(list(work.results(chunks[number], before)), compact=True)
        return
    pool = process_pool(jobs, _prepare, work)
    try:
        futures = {pool.submit(_perform, chunks[number]): number for number in missing}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenExecutor:
        raise SolverError(
            "a worker died; is memory short? With --out, the same command goes on"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _prepare(work: _Work) -> None:
    global _work
    _work = work
    warnings.filterwarnings("ignore", category=InputWarning)


def _perform(chunk: list[range]) -> bytes:
    return pack(list(_work.results(chunk, None)), compact=True)


def _with_warnings(day: Day) -> Day:
    if day.broken_ramps:
        warn(f"{day.market.name}: {day.broken_ramps}")
    grid, both = day.market.grid, day.period_arrays.both_ways
    lossy = grid.storage.efficiency_in * grid.storage.efficiency_out < 1
    wasteful = lossy & (both > _BOTH_WAYS * grid.usual_power[grid.storage.bus])
    if wasteful.any():
        units = listing(grid.storage.names[unit] for unit in np.flatnonzero(wasteful.any(axis=0)))
        first, count = day.market.hours[np.argmax(wasteful.any(axis=1))], wasteful.any(axis=1).sum()
        warn(
            f"{day.market.name}: the storage {units} fills and drains at once, in {count:,} of the "
            f"periods from {first}. That burns power whose price is zero or less"
        )
    return day

"""Runs a plan on processes of this machine, one thread each."""

import os
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice

import loky

from market_sim.errors import SolverError
from market_sim.sweeps.plan import Plan
from market_sim.sweeps.rows import FinishedRun, failed
from market_sim.windows.processes import process_pool

_QUEUED = 3  # runs for each worker, so that none waits
_TRIES = 2

_plan: Plan  # a worker's own copy


def run_locally(
    plan: Plan, numbers: Iterator[int], jobs: int
) -> Generator[FinishedRun, None, None]:
    """Yield each run as it finishes.

    A worker that dies takes the whole pool with it. The runs that were under way are then tried
    one at a time, to find the one that was the cause.
    """
    while True:
        interrupted = yield from _until_broken(plan, numbers, jobs, _QUEUED * jobs)
        if not interrupted:
            return
        yield from _one_at_a_time(plan, interrupted)


def _one_at_a_time(plan: Plan, numbers: list[int]) -> Generator[FinishedRun, None, None]:
    deaths = dict.fromkeys(numbers, 0)
    waiting = iter(numbers)
    while True:
        interrupted = yield from _until_broken(plan, waiting, jobs=1, queued=1)
        if not interrupted:
            return
        (number,) = interrupted
        deaths[number] += 1
        if deaths[number] < _TRIES:
            waiting = iter([number, *waiting])
        else:
            cause = "The process died each time it did this run; is memory short?"
            yield failed(plan.run(number), "worker_died", cause)


def _until_broken(
    plan: Plan, numbers: Iterator[int], jobs: int, queued: int
) -> Generator[FinishedRun, None, list[int]]:
    """Yield runs as they finish, and return those that were under way if the pool breaks."""
    pool = process_pool(jobs, _prepare, plan)
    futures: dict[Future[FinishedRun], int] = {}
    under_way: set[int] = set()
    try:
        _require_started(pool)
        while True:
            for number in islice(numbers, queued - len(futures)):
                under_way.add(number)
                futures[pool.submit(_perform, number)] = number
            if not futures:
                return []
            for future in wait(futures, return_when=FIRST_COMPLETED).done:
                yield future.result()
                under_way.remove(futures.pop(future))
    except BrokenExecutor:
        return sorted(under_way)
    finally:
        pool.shutdown(kill_workers=True)


def _require_started(pool: loky.ProcessPoolExecutor) -> None:
    """Workers that cannot start are no fault of any run, and must not be recorded as one."""
    try:
        pool.submit(os.getpid).result()
    except BrokenExecutor:
        raise SolverError("a worker died as it started; the same command goes on") from None


def _prepare(plan: Plan) -> None:
    global _plan
    _plan = plan


def _perform(number: int) -> FinishedRun:
    from market_sim.sweeps.worker import perform  # with Mesa, which only workers need

    return perform(_plan, number)

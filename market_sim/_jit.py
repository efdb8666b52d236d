"""Compilation of the hot loops, and the threads that run them."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from market_sim import _kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_threads: ContextVar[int] = ContextVar("threads", default=numba.config.NUMBA_NUM_THREADS)


class _CompileNotice(event.Listener):
    """Explains the pause. Numba raises this event only when its cache misses."""

    told = False
    cache_works = True

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].__module__.startswith("market_sim"):
            self.told = True
            when = "this happens once"
            if not self.cache_works:
                when = f"they cannot be kept with numba {numba.__version__}"
            elif not _kernel_cache.is_writable():
                when = "to keep them, set MARKET_SIM_CACHE to a folder that you can write to"
            print(f"Compiling market-sim's kernels; {when}.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """The end needs no word."""


event.register("numba:compile", _CompileNotice())


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if _kernel_cache.folder() is not None and not numba.config.DISABLE_JIT:
        _CompileNotice.cache_works &= _attach_cache(compiled, function)
    return cast(Function, compiled)


def _attach_cache(compiled: Any, function: Callable[..., Any]) -> bool:
    try:
        from market_sim import _numba_cache

        return _numba_cache.attach(compiled, function)
    except Exception:  # it leans on private names of numba, which may change in any way
        return False


def inlined(function: Function) -> Function:
    """Compile `function` into its callers, which spares the reference counts of a call."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Run the kernels on at most this many threads."""
    token = _threads.set(threads)
    try:
        yield
    finally:
        _threads.reset(token)


def in_parallel(work: Callable[[int, int], None], items: int, worthwhile: bool) -> None:
    """Call `work(first, stop)` over slices of range(items).

    Plain threads, since numba's own pool may abort when two Python threads enter it at once,
    as they do in a Dask worker or on the live page.
    """
    threads = min(_threads.get(), items) if worthwhile else 1
    if threads <= 1:
        work(0, items)
        return
    slices = 4 * threads
    edges = [items * part // slices for part in range(slices + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda edge: work(*edge), pairwise(edges)))

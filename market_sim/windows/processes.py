"""Worker processes with one thread each, which end when their parent does."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import loky

_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}


def process_pool(jobs: int, prepare: Callable[[Any], None], given: Any) -> loky.ProcessPoolExecutor:
    """Each of the `jobs` workers calls `prepare(given)` once, before its first task."""
    return loky.ProcessPoolExecutor(
        jobs, initializer=_start, initargs=(os.getpid(), prepare, given), env=_ONE_THREAD
    )


def _start(parent: int, prepare: Callable[[Any], None], given: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with suppress(OSError):  # a program without a console has neither stream
        os.dup2(2, 1)  # standard output is for the answer alone, whatever a plugin prints

    def follow_parent() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    prepare(given)


def _wait_for_end_of(parent: int) -> None:
    if sys.platform == "win32":  # where an orphan keeps the id of its dead parent
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)

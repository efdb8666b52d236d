"""Worker processes with one thread each, which end when their parent does."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import loky

_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}


def process_pool(jobs: int, prepare: Callable[[Any], None], given: Any) -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(
        jobs, initializer=_start, initargs=(os.getpid(), prepare, given), env=_ONE_THREAD
    )


def _start(parent: int, prepare: Callable[[Any], None], given: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.dup2(2, 1)  # standard output is for the answer alone, whatever a plugin prints

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()
    prepare(given)

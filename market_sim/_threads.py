"""One BLAS thread while market-sim works, and the caller's own count again afterwards.

The dense blocks here are small, so more threads only wait for each other: they made a large day
take 1.7 times as long. Parallel work uses processes instead.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_lock, _limit = threading.Lock(), ExitStack()
_users = 0  # the count belongs to the process, so only the last to leave may restore it


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A decorator too."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")  # SciPy brings a BLAS of its own, which must be loaded to be seen
    return ThreadpoolController()

"""A cache in a folder of our choice. All use of numba's private names is here, and any release of
numba may break it: `_jit` then compiles without it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

from market_sim._kernel_cache import folder


class _Locator:
    """Numba's interface to a cache's place. The folder's name stands for the source."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(folder())

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return self._function.__module__


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):
    """A cache that cannot be read or written costs a compilation, and nothing else."""

    _impl_class = _Implementation

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._load(*arguments, **keywords)
        except Exception:  # a damaged pickle can raise nearly anything
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments, **keywords)

    def _load(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, which a loaded kernel does not need.
        rtsys.initialize(context)
        found = self._load_overload(signature, context)
        # Two processes that compile different signatures at once may pick the same file name.
        return found if found and found.signature.args == tuple(signature) else None


def attach(compiled: Any, function: Callable[..., Any]) -> bool:
    """Give a kernel its cache. False, or any error, means that numba's insides have changed."""
    cache = KernelCache(function)
    needed = ((compiled, "_cache"), (cache, "_load_overload"), (rtsys, "initialize"))
    # Numba's own place is in the install, where it would not notice that a callee has changed.
    if cache.cache_path != str(folder()) or not all(hasattr(*each) for each in needed):
        return False
    compiled._cache = cache
    return True

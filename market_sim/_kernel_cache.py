"""Where compiled kernels are kept: the user's cache folder, never the install."""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parent
_KERNEL = re.compile(rb"^@(?:kernel|inlined)\b", re.MULTILINE)
_IMPORT = re.compile(rb"^from market_sim\.([\w.]+) import", re.MULTILINE)


def source_key(package: Path) -> str:
    """A checksum of every file with a kernel, and of the files that those import.

    Numba looks at a kernel's own file alone, although callees and constants are compiled in.
    """
    compiled = set()
    for path in package.rglob("*.py"):
        if _KERNEL.search(source := path.read_bytes()):
            imported = (name.decode().replace(".", "/") for name in _IMPORT.findall(source))
            compiled |= {path, *(package / f"{name}.py" for name in imported)}
    checksum = hashlib.sha256()
    for path in sorted(filter(Path.is_file, compiled)):
        checksum.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return checksum.hexdigest()[:16]


@cache
def folder() -> Path | None:
    """None if the user has no cache folder."""
    named = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("MARKET_SIM_CACHE")
    try:
        root = Path(named).resolve() if named else platformdirs.user_cache_path("market-sim", False)
    except (RuntimeError, KeyError):  # no home
        return None
    own = f"numba-{numba.__version__}-{source_key(_PACKAGE)}"
    return root / "kernels" / own if root.is_absolute() else None


def is_writable() -> bool:
    if (path := folder()) is None:
        return False
    with suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
    return os.access(path, os.W_OK)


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

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import all that it can compile, which a loaded kernel does not need.
            rtsys.initialize(context)
            found = self._load_overload(signature, context)
        except Exception:  # a damaged pickle can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that compile different signatures at once may pick the same file name.
        return found if found and found.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)

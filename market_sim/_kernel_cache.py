"""Where compiled kernels are kept: the user's cache folder, never the install."""

import hashlib
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import platformdirs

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

"""Writing results: a file whole or not at all, and never over an earlier one unasked."""

import csv
import errno
import json
import os
import re
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from market_sim.errors import InputError

SCRATCH = ".market-sim-"
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r", "'")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP)  # what some network drives answer
_PAUSES = (0.02, 0.1, 0.3, 0.6)  # seconds


@contextmanager
def new_file(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """A scratch path that becomes `path` if the block succeeds. A link is followed, and stays."""
    with reported(path):
        if path.exists() and not path.is_file():
            raise InputError(
                f"{path}: is {'a folder' if path.is_dir() else 'no file'}; name a file"
            )
        if path.exists() and not overwrite:
            raise InputError(f"{path}: exists already; choose another name, or --overwrite")
        target = Path(os.path.realpath(path))
        scratch = target.with_name(f"{SCRATCH}{uuid.uuid4().hex[:8]}{target.suffix[:8]}")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            flush_to_disk(scratch)
            if target.exists():
                shutil.copymode(target, scratch)
            when_free(path, lambda: scratch.replace(target))
        finally:
            with suppress(OSError):  # it is gone, if all went well
                scratch.chmod(stat.S_IRUSR | stat.S_IWUSR)  # Windows deletes no read-only file
            with suppress(OSError):
                scratch.unlink()


def flush_to_disk(path: Path) -> None:
    with path.open("r+b") as file:  # Windows flushes only a file that is open for writing
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise


def when_free(path: Path, change: Callable[[], object], then: str = "and try again") -> None:
    """Replace or delete a file. Windows refuses while any program has it open: a virus scanner
    for a moment, which is waited for, or a spreadsheet until the user closes it."""
    for pause in (0.0, *_PAUSES):
        time.sleep(pause)
        with suppress(PermissionError):
            change()
            return
    cause = "it is read-only, or open in another program"
    raise InputError(f"{path}: cannot be replaced: {cause}; free it, {then}")


def unused_stem(stem: str, used: set[str]) -> str:
    """Lengthen a file's name until it is free, and add it to those that are `used`.

    Windows reserves the names of its devices, and both Windows and macOS ignore letter case.
    """
    while stem.casefold() in used or _WINDOWS_DEVICE.fullmatch(stem):
        stem += "_"
    used.add(stem.casefold())
    return stem


def write_json(path: Path, data: Any) -> None:
    path.write_text(json.dumps(data, allow_nan=False, ensure_ascii=False, indent=1), "utf-8")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.startswith(_FORMULA_SIGNS):
            return f"'{value}"
        return "" if value != value else value

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


@contextmanager
def reported(path: Path) -> Iterator[None]:
    """Turn an error of the operating system into an InputError that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None

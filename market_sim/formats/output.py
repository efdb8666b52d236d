"""Writing results: a file whole or not at all, and never over an earlier one unasked."""

import csv
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from market_sim.errors import InputError

SCRATCH = ".market-sim-"
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r", "'")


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
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            if os.path.lexists(scratch):
                scratch.unlink()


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
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None

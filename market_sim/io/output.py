"""Writing results: all or nothing, and never over earlier ones unasked."""

import csv
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from market_sim.errors import InputError

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r", "'")


def check_free(folder: Path, marker: str, overwrite: bool) -> None:
    """Refuse a folder that holds anything, unless asked to replace one of our own."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / marker).is_file():
        raise InputError(f"{folder}: exists and is not a saved run; choose another folder")
    if not overwrite:
        raise InputError(f"{folder}: holds an earlier run; choose another folder, or --overwrite")


@contextmanager
def new_file(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """A scratch path that becomes `path` if the block succeeds."""
    if path.exists() and not overwrite:
        raise InputError(f"{path}: exists already; choose another name, or --overwrite")
    scratch = _beside(path)
    try:
        with _reported(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(path)
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


@contextmanager
def new_folder(folder: Path, marker: str, ours: Collection[str], overwrite: bool) -> Iterator[Path]:
    """A scratch folder that becomes `folder` if the block succeeds; only `ours` are replaced."""
    check_free(folder, marker, overwrite)
    folder = folder.resolve()
    scratch, earlier = _beside(folder), _beside(folder)
    try:
        with _reported(folder):
            scratch.mkdir(parents=True)
            yield scratch
            check_free(folder, marker, overwrite)
            if folder.exists():
                _keep_strangers(folder, scratch, ours)
                folder.rename(earlier)
            scratch.rename(folder)
    finally:
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
        for leftover in (scratch, earlier):
            shutil.rmtree(leftover, ignore_errors=True)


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


def _keep_strangers(folder: Path, scratch: Path, ours: Collection[str]) -> None:
    """Files that the user put beside an earlier run outlive it."""
    for entry in folder.iterdir():
        if entry.name not in ours:
            copy = shutil.copytree if entry.is_dir() else shutil.copy2
            copy(entry, scratch / entry.name)


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None

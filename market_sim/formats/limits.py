"""Limits on input, far above the largest public cases. docs/files.md states them."""

from collections.abc import Iterator

import numpy as np

from market_sim.errors import InputError

FILE_BYTES = 256 * 2**20
TOML_BYTES = 32 * 2**20
UNPACKED_BYTES = 512 * 2**20  # of an xlsx workbook or a .mat file
TABLE_ROWS = 5_000_000
TABLE_CELLS = 50_000_000
NESTING = 16
MAGNITUDE = 1e30  # beyond this, squares and sums of input lose all meaning
ALLOCATIONS = 4000  # companies times sites
SWEEP_RUNS = 1_000_000

CHUNK = 2**22
_WORD_OR_GAP = bytes(b" "[0] if byte in b" \t\r\n,;" else b"x"[0] for byte in range(256))


def check_table(label: str, rows: int = 0, cells: int = 0) -> None:
    for count, limit, what in ((rows, TABLE_ROWS, "rows"), (cells, TABLE_CELLS, "cells")):
        if count > limit:
            raise InputError(f"{label}: has more than the limit of {limit:,} {what}")


def check_unpacked(label: str, size: int) -> None:
    if size > UNPACKED_BYTES:
        raise InputError(f"{label}: unpacks to more than the limit of {UNPACKED_BYTES >> 20} MiB")


def check_delimited(data: bytes, label: str, delimiters: bytes) -> None:
    """Refuse a CSV file that is too large, by counting in its bytes before they are parsed."""
    if len(data) > TABLE_ROWS:
        lines = _lines(data)
        check_table(label, rows=lines)
        check_table(label, cells=lines + max(count(data, bytes([mark])) for mark in delimiters))


def check_spaced(data: bytes, label: str, row_mark: bytes) -> None:
    """The same for a file with blanks between its cells, and a row for each line or `row_mark`."""
    if len(data) > TABLE_ROWS:
        check_table(label, rows=max(_lines(data), data.count(row_mark)))
        words = (chunk.translate(_WORD_OR_GAP, b"\0").count(b" x") for chunk in _chunks(data))
        check_table(label, cells=sum(words))


def count(data: bytes, byte: bytes) -> int:
    """Several times faster than `bytes.count`."""
    if byte not in data:
        return 0
    codes, step = np.frombuffer(data, np.uint8), CHUNK // 16
    pieces = (codes[first : first + step] for first in range(0, len(data), step))
    return sum(int(np.count_nonzero(piece == ord(byte))) for piece in pieces)


def _lines(data: bytes) -> int:
    return max(count(data, b"\n"), count(data, b"\r"))


def _chunks(data: bytes) -> Iterator[bytes]:
    return (data[first : first + CHUNK + 1] for first in range(0, len(data), CHUNK))

"""Sheets of xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from market_sim.errors import InputError, listing, unknown
from market_sim.formats import limits
from market_sim.formats.tables.sheets import Row, Sheet, filled, trimmed

_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})")
_LAST_ROW = re.compile(rb'<row r="(\d{7,18})"')
_OVERLAP = 64


def read_xlsx(data: bytes, label: str, sheet: str | None, table: str, literal: bool) -> Sheet:
    """Without `sheet`, read the one named after the table, or else the only visible one in use."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_unpacked(label, sum(member.file_size for member in archive.infolist()))
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            merged = {name: _survey(archive, name, label) for name in parts}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return _read(data, label, sheet, table, None if literal else merged)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(f"{label}: not a readable xlsx workbook ({error})") from None


def _survey(archive: zipfile.ZipFile, part: str, label: str) -> set[bytes]:
    """Check one XML part against the limits, and find its merged ranges.

    openpyxl does not report those when it reads a sheet row by row.
    """
    rows, cells, merged, tail = 0, 0, set[bytes](), b""
    with archive.open(part) as stream:
        while chunk := stream.read(limits.CHUNK):
            rows += chunk.count(b"<row")
            cells += chunk.count(b"<c")
            last = _LAST_ROW.match(chunk, max(chunk.rfind(b"<row "), 0))
            limits.check_table(label, max(rows, int(last[1]) if last else 0), cells)
            joined = tail + chunk
            if b"mergeCell" in joined:
                found = _MERGED.finditer(joined)
                merged.update(each[1] for each in found if each.end() < len(joined))
            tail = chunk[-_OVERLAP:]
    return merged


def _read(
    data: bytes, label: str, sheet: str | None, table: str, merged: dict[str, set[bytes]] | None
) -> Sheet:
    from openpyxl import load_workbook

    def cells(book: Any, name: str, values_only: bool = True) -> Iterator[Row]:
        book[name].reset_dimensions()  # some programs write wrong ones
        return enumerate(map(list, book[name].iter_rows(values_only=values_only)), 1)

    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    names = [page.title for page in values.worksheets]
    if sheet is None:
        shown = [name for name in names if merged is None or values[name].sheet_state == "visible"]
        used = [name for name in shown if next(filled(cells(formulas, name), label), None)]
        fitting = [name for name in used if name.strip().lower() == table] or used or shown[:1]
        if len(fitting) > 1:
            choice = f'{{ file = "...", sheet = "{fitting[0]}" }}'
            raise InputError(f"{label}: has the sheets {listing(fitting)}; choose one: {choice}")
        sheet = fitting[0]
    elif sheet not in names:
        raise InputError(f"{label}: {unknown('sheet', sheet, names)}")
    label = f'{label}, sheet "{sheet}"'

    def computed() -> Iterator[Row]:
        for (number, row), (_, written) in zip(cells(values, sheet, False), cells(formulas, sheet)):
            for cell, source in zip(row, written):
                # A formula whose result is empty text keeps the type of that result.
                if cell.value is None and source is not None and cell.data_type != "str":
                    cause = "a formula has no stored value; open the workbook and save it again"
                    raise InputError(f"{label}, row {number}: {cause}")
            yield number, [cell.value for cell in row]

    rows = dict(filled(computed(), label))
    _fill_merged_cells(rows, (merged or {}).get(values[sheet]._worksheet_path, ()), label)
    return Sheet(list(rows.items()), label, "row", None)


def _fill_merged_cells(rows: dict[int, list[Any]], ranges: Iterable[bytes], label: str) -> None:
    """Give a merged range's value to all of its cells; but a title or note stays one cell."""
    from openpyxl.utils import range_boundaries

    width, last, cells_filled = max(map(len, rows.values()), default=0), max(rows, default=0), 0
    for merged in sorted(ranges):
        left, top, right, bottom = range_boundaries(merged.decode())
        value = (rows.get(top, [])[left - 1 : left] or [None])[0]
        if value is None or (right > left == 1 and len(trimmed(rows[top])) == 1):
            continue
        right, bottom = min(right, width), min(bottom, last)
        cells_filled += (bottom - top + 1) * right
        limits.check_table(label, cells=cells_filled)
        for number in filter(rows.__contains__, range(top, bottom + 1)):
            rows[number] += [None] * (right - len(rows[number]))
            rows[number][left - 1 : right] = [value] * (right - left + 1)

"""CSV files and xlsx workbooks as rows of cells, with the header found among them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from market_sim.errors import InputError, listing, unknown
from market_sim.io import limits
from market_sim.io.files import decode

Row = tuple[int, list[Any]]  # the line or row number, and the cells; None where blank
Score = Callable[[list[Any]], int]

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_INVISIBLE = " \t\n\xa0\u200b\ufeff"


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    label: str
    unit: str  # "line" or "row"
    delimiter: str | None

    def below_title(self, score: Score) -> list[Row]:
        """The rows from the one that looks most like a header."""
        scores = [score(cells) for _, cells in self.rows[:_TITLE_ROWS]]
        if not scores:
            raise InputError(f"{self.label}: is empty")
        return self.rows[scores.index(max(scores)) :]


def read_csv(data: bytes, label: str, encoding: str | None, score: Score) -> Sheet:
    """The delimiter is the one under which some early row looks most like a header."""
    if data.count(b"\n") > limits.TABLE_ROWS:
        raise InputError(f"{label}: has more than the limit of {limits.TABLE_ROWS:,} rows")
    text = decode(data, label, encoding)

    def rows(delimiter: str, text: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if any("\n" in cell and delimiter in cell for cell in cells):
                    raise csv.Error("a quotation mark is not closed")
                yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{label}, line {reader.line_num}: {error}") from None

    def fitness(delimiter: str) -> int:
        try:
            early = islice(_filled(rows(delimiter, text), label), _TITLE_ROWS)
            return max((score(cells) for _, cells in early), default=0)
        except InputError:
            return 0

    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=fitness)
    if text.count(delimiter) > limits.TABLE_CELLS:
        raise InputError(f"{label}: has more than the limit of {limits.TABLE_CELLS:,} cells")
    return Sheet(list(_filled(rows(delimiter, text), label)), label, "line", delimiter)


def read_xlsx(data: bytes, label: str, sheet: str | None, table_name: str) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > limits.UNPACKED_BYTES:
            limit = limits.UNPACKED_BYTES // 2**20
            raise InputError(f"{label}: unpacks to more than the limit of {limit} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return _read_workbook(data, label, sheet, table_name)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(f"{label}: not a readable xlsx workbook ({error})") from None


def _read_workbook(data: bytes, label: str, sheet: str | None, table_name: str) -> Sheet:
    from openpyxl import load_workbook

    def cells(book: Any, name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # some programs write wrong ones
        return enumerate(map(list, book[name].iter_rows(values_only=True)), 1)

    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    names = [page.title for page in values.worksheets]
    if sheet is None:
        used = [name for name in names if next(_filled(cells(formulas, name), label), None)]
        fitting = [name for name in used if name.strip().lower() == table_name] or used or names
        if len(fitting) > 1:
            choice = f'{{ file = "...", sheet = "{fitting[0]}" }}'
            raise InputError(f"{label}: has the sheets {listing(fitting)}; choose one: {choice}")
        sheet = fitting[0]
    elif sheet not in names:
        raise InputError(f"{label}: {unknown('sheet', sheet, names)}")
    label = f'{label}, sheet "{sheet}"'

    def computed() -> Iterator[Row]:
        for (number, row), (_, written) in zip(cells(values, sheet), cells(formulas, sheet)):
            if any(value is None and source is not None for value, source in zip(row, written)):
                cause = "a formula has no stored value; open the workbook and save it again"
                raise InputError(f"{label}, row {number}: {cause}")
            yield number, row

    return Sheet(list(_filled(computed(), label)), label, "row", None)


def _filled(rows: Iterable[Row], label: str) -> Iterator[Row]:
    """Trim cells, and leave out empty rows and `# comments`."""
    count = 0
    for number, raw in rows:
        count += len(raw)
        if count > limits.TABLE_CELLS or number > limits.TABLE_ROWS:
            limit = f"{limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells"
            raise InputError(f"{label}: has more than the limit of {limit}")
        cells = [cell.strip(_INVISIBLE) or None if isinstance(cell, str) else cell for cell in raw]
        while cells and cells[-1] is None:
            cells.pop()
        if cells and not (len(cells) == 1 and str(cells[0]).startswith("# ")):
            yield number, cells

"""CSV files, with any of the usual delimiters."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from market_sim.errors import InputError
from market_sim.formats import limits
from market_sim.formats.files import decode
from market_sim.formats.tables.sheets import TITLE_ROWS, Row, Score, Sheet, filled

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_PLAIN = re.compile(r"-?\d+\.?\d*", re.ASCII)
_DECIMAL_COMMA = re.compile(rb'"-?[\d.]++,\d++"')
_LONG = 2**18  # from this many characters on, it is quicker to read the file with pandas
_EDGE = 100  # lines at either end, where titles and footnotes are


class Bulk(NamedTuple):
    """The middle of a long file, an array for each column: of floats, or of untrimmed text."""

    first_line: int
    columns: list[Any]


class Delimited:
    """The delimiter is the one under which some early row looks most like a header."""

    def __init__(self, data: bytes, label: str, encoding: str | None, score: Score) -> None:
        limits.check_delimited(data, label, _DELIMITERS.encode())
        self._label, self._text, self._score = label, decode(data, label, encoding), score
        if declared := re.match(r'"?sep=([^"\n])"?(?=\n)', self._text):
            self._delimiter, self._text = declared[1], self._text[declared.end() :]
        else:
            self._delimiter = max(_DELIMITERS, key=self._best_header_score)

    def sheet(self) -> Sheet:
        return self._sheet(list(self._rows(self._delimiter, self._text)))

    def edges_and_bulk(self, decimal: str | None) -> tuple[Sheet, Bulk | None]:
        """Read a long file's first and last lines row by row, and its middle with pandas.

        A short or irregular file is read row by row throughout, and has no `Bulk`.
        """
        text, top, bottom = self._text, 0, len(self._text)
        for _ in range(_EDGE):
            top, bottom = text.find("\n", top) + 1, text.rfind("\n", 0, max(bottom - 1, 0)) + 1
        body = text[top:bottom].encode()
        lines = limits.count(body, b"\n")
        if bottom - top < _LONG or lines < _EDGE:
            return self.sheet(), None
        rows = list(self._rows(self._delimiter, text[:top]))
        early = [cells for _, cells in rows[TITLE_ROWS:]]
        quoted_commas = b'"' in body and _DECIMAL_COMMA.search(body)
        plain = self._delimiter == "," and decimal != "," and not quoted_commas
        floats = [
            index
            for index, cells in enumerate(zip(*early) if plain else ())
            if all(_PLAIN.fullmatch(str(cell)) for cell in cells) and "." in "".join(cells)
        ]
        columns = self._columns(body, floats) or self._columns(body, [])
        if not columns or len(columns[0]) != lines:
            return self.sheet(), None
        rows += self._rows(self._delimiter, text[bottom:], _EDGE + lines)
        return self._sheet(rows), Bulk(_EDGE + 1, columns)

    def _columns(self, body: bytes, floats: list[int]) -> list[Any]:
        import pandas as pd

        width = body.count(self._delimiter.encode(), 0, body.find(b"\n")) + 1
        try:
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=self._delimiter,
                header=None,
                dtype=dict.fromkeys(range(width), object) | dict.fromkeys(floats, float),
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except ValueError:
            return []
        return [frame[name].to_numpy() for name in frame]

    def _sheet(self, rows: list[Row]) -> Sheet:
        return Sheet(rows, self._label, "line", self._delimiter)

    def _rows(self, delimiter: str, text: str, before: int = 0) -> Iterator[Row]:
        lines = (line[0] for line in _LINE.finditer(text))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")

        def numbered() -> Iterator[Row]:
            for cells in reader:
                if any("\n" in cell and delimiter in cell for cell in cells):
                    raise csv.Error("a quotation mark is not closed")
                yield before + reader.line_num, cells

        try:
            yield from filled(numbered(), self._label)
        except csv.Error as error:
            raise InputError(f"{self._label}, line {before + reader.line_num}: {error}") from None

    def _best_header_score(self, delimiter: str) -> int:
        try:
            early = islice(self._rows(delimiter, self._text), TITLE_ROWS)
            return max((self._score(cells) for _, cells in early), default=0)
        except InputError:
            return 0

"""A file's rows of cells, and which of them are the table: not its title, notes or comments."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from market_sim.errors import InputError, listing, warn
from market_sim.formats import limits

Row = tuple[int, list[Any]]  # the line or row number, and the cells; None where blank
Score = Callable[[list[Any]], int]  # how much a row looks like the header

TITLE_ROWS = 30
INVISIBLE = " \t\n\xa0\u200b\ufeff"
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#+$)")  # but not a spreadsheet's error value
_NOTE = re.compile(r"[*†‡©]|\(?\d\)\s|\[\d\]|(?:notes?|sources?|n\.?b\.?)\s*[:=]", re.IGNORECASE)
_MARKDOWN = re.compile(r"(?:```|~~~)\w*|:?-{3,}:?")
_MONEY = r"(?:[$€£]|usd|eur|gbp)"
_OUR_UNIT = re.compile(
    rf"mwh?|mw/h|{_MONEY}(?:/(?:mwh?(?:\^?2|²)?h?|h|job|veh\w*))?|t(?:co2)?/mwh|p\.?u\.?|ohms?|ω"
    r"|min(?:utes)?|veh\w*(?:/h)?|jobs(?:/h)?|h|hours"
)
_OTHER_UNIT = re.compile(rf"[kgt]?wh?|%|s|sec|(?:{_MONEY}|ct|kg|g|lbs?)/[kmg]wh?")
# Some operators begin each row with a letter: comment, data, header, information or trailer.
_RECORD_MARKS = {"C", "D", "H", "I", "T"}
_NO_UNIT = {"", "-", "\u2013", "unit", "units", "text", "id", "name"}


@dataclass(frozen=True)
class Sheet:
    """A `literal` sheet keeps every row below its header, as saved runs of format 1 did."""

    rows: list[Row]
    label: str
    unit: str  # "line" or "row"
    delimiter: str | None
    literal: bool = False

    def place(self, number: int) -> str:
        return f"{self.label}, {self.unit} {number}"

    @property
    def dot_is_usual(self) -> bool:
        """Tabs and semicolons are what spreadsheets write where the comma is the decimal mark."""
        return self.delimiter in (",", "|") or (self.literal and self.delimiter == "\t")

    def check_widths(self, rows: list[Row], width: int) -> None:
        for number, cells in rows:
            if len(cells) > width and len(trimmed(cells)) > width:
                cause = f"has {len(trimmed(cells))} cells under a header of {width}"
                if self.delimiter == ",":
                    cause += "; a decimal comma needs quotes, or semicolons between cells"
                raise InputError(f"{self.place(number)}: {cause}")
        short = [str(number) for number, cells in rows if len(cells) < width]
        if self.delimiter and short:
            cause = "fewer cells than the header, so the rest are taken as blank"
            warn(f"{self.label}, line {listing(short)}: {cause}; is the file cut off?")

    def from_header(self, score: Score) -> "Sheet":
        """The row that looks most like a header, and the table's rows below it."""
        early = [(score(trimmed(row)), not is_comment(row[0])) for _, row in self.rows[:TITLE_ROWS]]
        if not early:
            raise InputError(f"{self.label}: is empty")
        (number, header), *rows = self.rows[early.index(max(early)) :]
        header = trimmed(header)
        if not self.literal:
            rows = [row for row in rows if not self._is_comment_or_rule(row, len(header))]
            if header[:1] in (["H"], ["I"]):
                rows = _data_records(rows)
            if rows and self._holds_units(rows[0], header):
                del rows[0]
            while rows and self._is_footnote(rows, len(header)):
                rows.pop()
        return replace(self, rows=[(number, header), *rows])

    def _is_comment_or_rule(self, row: Row, width: int) -> bool:
        number, cells = row
        first = cells[0] if cells[0] is not None else next(filter(None, cells), None)
        if not isinstance(first, str) or first[0] not in "#`~:-":
            return False
        if is_comment(cells[0]) and first[1:2].isdigit() and len(cells) == width > 1:
            warn(f'{self.place(number)}: "{first[:60]}" begins with #, so the row is a comment')
        return is_comment(cells[0]) or all(
            _MARKDOWN.fullmatch(str(c)) for c in cells if c is not None
        )

    def _holds_units(self, row: Row, header: list[Any]) -> bool:
        number, cells = row
        units = {
            str(name).lower(): re.sub(r"[\s()\[\]]", "", str(cell)).lower()
            for name, cell in zip(header, cells)
            if cell not in (None, name)
        }
        dashes = "-" in units.values()
        units = {name: unit for name, unit in units.items() if unit not in _NO_UNIT}
        if not all(_OUR_UNIT.fullmatch(u) or _OTHER_UNIT.fullmatch(u) for u in units.values()):
            return False
        if units.keys() & {"id", "bus", "from", "node", "origin"}:  # a bus may be called H
            return False
        for name, unit in units.items():
            if _OTHER_UNIT.fullmatch(unit) and not name.endswith(f"_{unit}"):
                cause = f'a row of units gives "{name}" in {unit}; convert it, and remove that row'
                raise InputError(f"{self.place(number)}: {cause}")
        return bool(units) or dashes

    def _is_footnote(self, rows: list[Row], width: int) -> bool:
        number, cells = rows[-1]
        text = cells[0]
        if not isinstance(text, str) or len(rows) == 1:
            return False
        alone, words = len(trimmed(cells)) == 1, len(text.split())
        if _NOTE.match(text) and (alone or words > 1):
            return True
        apart = number > rows[-2][0] + 1 or (len(cells) < width and self.delimiter is not None)
        unlike_first_row = width > 1 and len(trimmed(rows[0][1])) > 1
        prose = words > 3 or ": " in text or (words > 1 and text.split()[1].islower())
        if not (alone and words > 1 and unlike_first_row and (prose or apart)):
            return False
        if re.match(r"\d+[-/.]\d", text):  # a time stamp whose row was cut off
            return False
        warn(f'{self.place(number)}: "{text[:60]}" is taken for a footnote, and left out')
        return True


def _data_records(rows: list[Row]) -> list[Row]:
    marks = {cells[0] for _, cells in rows}
    is_marked = "D" in marks and marks <= _RECORD_MARKS
    return [row for row in rows if row[1][0] == "D"] if is_marked else rows


def is_comment(cell: object) -> bool:
    return isinstance(cell, str) and "#" in cell and bool(_COMMENT.match(cell))


def trimmed(cells: list[Any]) -> list[Any]:
    """Without the blank cells at the end."""
    width = len(cells)
    while width and cells[width - 1] is None:
        width -= 1
    return cells[:width]


def filled(rows: Iterable[Row], label: str) -> Iterator[Row]:
    """Trim cells, and leave out empty rows and lines of comment."""
    count = 0
    for number, raw in rows:
        count += len(raw)
        limits.check_table(label, number, count)
        cells = [cell.strip(INVISIBLE) or None if isinstance(cell, str) else cell for cell in raw]
        content = trimmed(cells)
        is_comment_line = len(content) == 1 and str(content[0]).startswith("# ")
        if content and not is_comment_line:
            yield number, cells

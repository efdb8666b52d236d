"""A table whose every complaint names the file, the row and the column."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from market_sim._types import Bools, Floats, Ints
from market_sim.errors import InputError, unknown
from market_sim.io import limits

_WHOLE = re.compile(r"(-?\d+)\.0+")
_TOTALS = {"total", "totals", "sum", "grand total", "subtotal"}


@dataclass(frozen=True)
class Columns:
    """The keys that a table may have."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def known(self) -> tuple[str, ...]:
        return self.required + self.optional


def as_id(value: object) -> str | None:
    """Ids are text; 7, 7.0 and " 7" are the same one. None if `value` cannot be an id."""
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.strip())
        whole = _WHOLE.fullmatch(text)
        return whole[1] if whole else text or None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if type(value) is int else None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, with None where a cell is blank."""

    cells: Mapping[str, Any]
    size: int
    label: str
    place: Callable[[int, str], str]

    def fail(self, row: int, column: str, cause: str) -> NoReturn:
        raise InputError(f"{self.place(row, column)}: {cause}")

    def forbid(self, wrong: Bools, column: str, cause: str) -> None:
        if wrong.any():
            self.fail(int(np.argmax(wrong)), column, cause)

    def refuse_totals(self, row: int, column: str, name: object) -> None:
        if str(name).lower().rstrip(":") in _TOTALS:
            self.fail(row, column, f'"{name}" looks like a row of totals; remove it')

    def require_rows(self) -> "Table":
        if not self.size:
            raise InputError(f"{self.label}: needs at least one row")
        return self

    def given(self, column: str) -> Bools:
        cells = self.cells.get(column)
        if cells is None or isinstance(cells, np.ndarray):
            return np.full(self.size, cells is not None)
        return np.array([cell is not None for cell in cells], dtype=bool)

    def ids(self, column: str, default: Sequence[str] | None = None) -> list[str]:
        cells = self._column(column)
        seen: dict[tuple[type, Any], str] = {}
        ids = []
        for row, cell in enumerate(cells):
            if cell is None and default is not None:
                ids.append(default[row])
                continue
            key = (type(cell), None if isinstance(cell, list | dict) else cell)
            if key not in seen:
                seen[key] = self.one_id(row, column, cell)
            ids.append(seen[key])
        return ids

    def one_id(self, row: int, column: str, cell: object) -> str:
        if (name := as_id(cell)) is None:
            cause = f"should be text or a whole number, not {_shown(cell)}"
            self.fail(row, column, "is missing" if cell is None else cause)
        return name

    def unique_ids(self, column: str, default: Sequence[str] | None = None) -> tuple[str, ...]:
        ids, seen = self.ids(column, default), set()
        for row, name in enumerate(ids):
            if name in seen:
                self.fail(row, column, f'"{name}" is listed twice')
            seen.add(name)
        return tuple(ids)

    def lookup(self, column: str, position: Mapping[str, int], what: str) -> Ints:
        ids = self.ids(column)
        found = np.array([position.get(name, -1) for name in ids], dtype=np.intp)
        for row in np.flatnonzero(found < 0)[:1]:
            self.fail(int(row), column, unknown(what, ids[row], position))
        return found

    def numbers(
        self,
        column: str,
        default: float | None = None,
        *,
        sign: str = "any",
        infinite: float | None = None,
    ) -> Floats:
        """`sign` is `any`, `non-negative` or `positive`; `infinite` is the infinity allowed."""
        given, cells = self.given(column), self.cells.get(column)
        if default is None:
            self.forbid(~given, column, "is missing")
        if isinstance(cells, np.ndarray):
            values = cells.astype(float)
        elif cells is None:
            values = np.full(self.size, default, dtype=float)
        else:
            filled = (default if cell is None else cell for cell in self._column(column))
            values = np.array(
                [self.one_number(row, column, cell) for row, cell in enumerate(filled)]
            )
        self._check(values, given, column, sign, infinite)
        return values

    def one_number(self, row: int, column: str, cell: Any) -> float:
        if type(cell) not in (int, float):
            self.fail(row, column, f"should be a number, not {_shown(cell)}")
        if type(cell) is int and abs(cell) > limits.MAGNITUDE:
            self.fail(row, column, f"is larger than the limit of {limits.MAGNITUDE:g}")
        return float(cell)

    def lists(self, column: str) -> list[list[Any] | None]:
        """Cells that hold several values; a single value counts as a list of one."""
        cells = self._column(column)
        return [cell if cell is None or isinstance(cell, list) else [cell] for cell in cells]

    def matrix(self, column: str, width: int, each: str, default: float | None = None) -> Floats:
        """A list of `width` finite numbers in every row."""
        values = np.full((self.size, width), default, dtype=float)
        for row, cell in enumerate(self.lists(column)):
            if cell is None and default is None:
                self.fail(row, column, "is missing")
            if cell is not None:
                if len(cell) != width:
                    self.fail(row, column, f"has {len(cell)} numbers; it needs {width}, {each}")
                values[row] = [self.one_number(row, column, item) for item in cell]
        for part in values.T:
            self._check(part, np.ones(self.size, dtype=bool), column, "any", None)
        return values

    def _column(self, column: str) -> Sequence[Any]:
        cells = self.cells.get(column, [None] * self.size)
        return cells.tolist() if isinstance(cells, np.ndarray) else cells

    def _check(
        self, values: Floats, given: Bools, column: str, sign: str, infinite: float | None
    ) -> None:
        allowed = values == (math.nan if infinite is None else infinite)
        rules = {
            "should be a finite number": ~np.isfinite(values) & ~allowed,
            f"should be at most {limits.MAGNITUDE:g}": (abs(values) > limits.MAGNITUDE) & ~allowed,
            "should not be negative": (values < 0) & (sign == "non-negative"),
            "should be positive": (values <= 0) & (sign == "positive"),
        }
        for rule, broken in rules.items():
            for row in np.flatnonzero(broken & given)[:1]:
                self.fail(int(row), column, f"{rule}, but is {values[row]:g}".replace("nan", "NaN"))


def at_lines(
    label: str, lines: Sequence[int] | Ints, unit: str = "line"
) -> Callable[[int, str], str]:
    """Places in a file, where row r stands on lines[r]."""
    return lambda row, column: f"{label}, {unit} {lines[row]}" + (f", {column}" if column else "")


def _shown(cell: object) -> str:
    return f'"{cell[:60]}"' if isinstance(cell, str) else repr(cell)[:60]

"""A table whose columns store each distinct cell once, so that a long table is quick to read."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market_sim._types import Bools, Ints
from market_sim.errors import InputError
from market_sim.formats.tables.delimited import Bulk
from market_sim.formats.tables.numbers import parse_all
from market_sim.formats.tables.sheets import INVISIBLE, Sheet, is_comment
from market_sim.formats.tables.table import Table, as_id, at_lines


class Column(NamedTuple):
    """Row r holds `values[codes[r]]`, which is None where it is blank."""

    name: str
    codes: Ints
    values: Sequence[Any]
    floats: bool = False  # whether all values are known to be floats

    def where(self, test: Callable[[Any], object]) -> Bools:
        return np.array([bool(test(value)) for value in self.values], dtype=bool)[self.codes]

    def cells(self) -> list[Any]:
        return [self.values[code] for code in self.codes.tolist()]

    def rows(self, kept: Ints) -> "Column":
        codes, used = pd.factorize(self.codes[kept])
        return Column(self.name, codes, [self.values[code] for code in used.tolist()], self.floats)


@dataclass(frozen=True, eq=False)
class Block:
    """A table's columns. `table` has no cells: it knows each row's place, and raises errors."""

    columns: list[Column]
    table: Table

    @classmethod
    def inline(cls, table: Table) -> "Block":
        codes = np.arange(table.size)
        return cls([Column(name, codes, cells) for name, cells in table.cells.items()], table)

    @classmethod
    def of(cls, sheet: Sheet, bulk: Bulk | None) -> "Block":
        """`sheet` begins with its header."""
        (_, header), *rows = sheet.rows
        sheet.check_widths([row for row in rows if len(row[1]) > 1], len(header))
        lines = np.array([number for number, _ in rows], dtype=np.intp)
        middle = bulk.columns if bulk else [np.empty(0, dtype=object)]
        first, count = bulk.first_line if bulk else 0, len(middle[0])
        cut = int(np.searchsorted(lines, first))
        columns = []
        for index in range(max(len(header), len(middle))):
            edges = np.empty(len(rows), dtype=object)
            edges[:] = [cells[index] if index < len(cells) else None for _, cells in rows]
            bulk_cells = middle[index] if index < len(middle) else np.full(count, None)
            name = header[index] if index < len(header) else None
            name = as_id(name) or str(name or "")
            if bulk_cells.dtype == float:
                edges[:] = parse_all(edges.tolist(), ".")
                whole: Sequence[Any]
                if floats := set(map(type, edges)) == {float}:  # no object for each of them
                    whole = array("d", np.r_[[*edges[:cut]], bulk_cells, [*edges[cut:]]].tobytes())
                else:
                    whole = [*edges[:cut], *bulk_cells.tolist(), *edges[cut:]]
                columns.append(Column(name, np.arange(len(whole)), whole, floats))
                continue
            columns.append(Column(name, *_coded(edges, bulk_cells, cut)))
        lines = np.r_[lines[:cut], first + np.arange(count), lines[cut:]]
        block = cls(
            columns, Table({}, len(lines), sheet.label, at_lines(sheet.label, lines, sheet.unit))
        )
        names = [column.name for column in columns if column.name]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f'{sheet.label}: the header has the column "{twice}" twice')
        return block._without_blanks_and_comments(sheet.literal) if bulk else block

    def rows(self, kept: Ints) -> "Block":
        place = self.table.place
        table = Table({}, len(kept), self.table.label, lambda row, name: place(kept[row], name))
        return replace(self, columns=[column.rows(kept) for column in self.columns], table=table)

    def _without_blanks_and_comments(self, literal: bool) -> "Block":
        """Without blank rows, and without comments unless the file is read `literal`ly."""
        first, *others = self.columns
        left_out = first.where(lambda cell: cell is None or is_comment(cell))
        if left_out.any():
            blank = np.logical_and.reduce(
                [column.where(lambda cell: cell is None) for column in others]
            )
            left_out &= blank | (first.where(is_comment) & (not literal))
        return self.rows(np.flatnonzero(~left_out)) if left_out.any() else self


def _coded(edges: np.ndarray, middle: np.ndarray, cut: int) -> tuple[Ints, list[Any]]:
    """Codes and trimmed values, in order of appearance, with `middle` put in at row `cut`."""
    # pandas' reader makes one object for many equal cells, and addresses hash faster than text.
    inner, addresses = pd.factorize(np.frombuffer(middle.tobytes(), np.intp))
    rows = np.empty(len(addresses), dtype=np.intp)
    rows[inner] = np.arange(len(inner))
    texts = middle[rows]
    codes, found = pd.factorize(np.concatenate([edges[:cut], texts, edges[cut:]]))
    values = [v.strip(INVISIBLE) or None if type(v) is str else v for v in found.tolist()]
    if (codes < 0).any():
        values.append(None)
    above, within, below = np.split(codes % (len(values) or 1), [cut, cut + len(texts)])
    return np.concatenate([above, within[inner], below]), values

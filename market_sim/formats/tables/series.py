"""Tables with a row for each period: wide, with a column for each name, or long, to be pivoted."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from market_sim._types import Floats, Ints
from market_sim.errors import InputError, listing, unknown, warn
from market_sim.formats import limits
from market_sim.formats.tables import numbers
from market_sim.formats.tables.columns import Block, Column
from market_sim.formats.tables.long_form import long_columns, pivoted
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.names import ASIDE_WORD, NAME_WORD, NO_VALUE, VALUE_WORD, Names
from market_sim.formats.tables.reader import Reader, counts_rows
from market_sim.formats.tables.spacing import clocks_change
from market_sim.formats.tables.stamps import LABELS, TIME_WORD, Stamps, row_labels
from market_sim.formats.tables.table import TOTALS, Columns, Table, distinct, heading
from market_sim.formats.tables.time_columns import find_stamps
from market_sim.formats.tables.timeline import Timeline, timeline


@dataclass(frozen=True, eq=False)
class Series:
    time: Timeline
    values: dict[int, Floats]  # by position among the names
    label: str


def read_series(
    reader: Reader,
    key: str,
    given: Any,
    names: Names,
    period_hours: float | None = None,
    alone: bool = False,
) -> Series:
    """With `alone`, one column is wanted and the others do not matter."""

    def score(row: list[Any]) -> int:
        words = {heading(cell) for cell in row if cell is not None}
        usual = (TIME_WORD, VALUE_WORD, NAME_WORD)
        return sum(
            word in names.loose or any(each.search(word) for each in usual) for word in words
        )

    options: Mapping[str, Any] = {}
    if isinstance(given, list):
        known = tuple({name: 0 for row in given if isinstance(row, dict) for name in row})
        block, dot_is_usual = (
            Block.inline(reader.inline(key, given, Columns(("hour",), known))),
            None,
        )
    else:
        options = reader.options(
            key,
            given,
            day_first=bool,
            **({"column": str} if alone else {"names": str, "values": str}),
        )
        sheet, bulk = reader.sheet(key, options, score, in_bulk=True)
        block, dot_is_usual = Block.of(sheet.from_header(score), bulk), sheet.dot_is_usual
    block.table.require_rows()
    reading = _Reading(block, names, options, period_hours, dot_is_usual, reader.files.literal)
    if alone:
        return reading.one()
    return reading.wide() if reading.own else reading.long()


def check_in_step(
    series: Series, labels: Sequence[str], begins: Floats | None, dated: bool
) -> None:
    """A table needs a row for each period, and its times, if it has any, must be theirs."""
    own = series.time
    if len(own.labels) != len(labels):
        cause = f"has {len(own.labels):,} rows; it needs {len(labels):,}, one for each period"
        raise InputError(f"{series.label}: {cause}")
    if own.begins is not None and begins is not None:
        apart = own.begins - begins
        differs = (apart if own.dated and dated else apart % DAY) != 0
    else:
        differs = (
            np.not_equal(own.labels, labels)
            & own.labelled
            & (own.begins is None)
            & (begins is None)
        )
        differs &= tuple(labels) != tuple(map(str, range(len(labels))))
    for row in np.flatnonzero(differs)[:1]:
        cause = f'its period {row + 1} is "{own.labels[row]}", not "{labels[row]}"'
        raise InputError(f"{series.label}: {cause}")


class _Reading:
    """`dot_is_usual` is None for rows in a scenario, where text is never taken for a number."""

    def __init__(
        self,
        block: Block,
        names: Names,
        options: Mapping[str, Any],
        period_hours: float | None,
        dot_is_usual: bool | None,
        literal: bool,
    ) -> None:
        self._names, self._options, self._dot_is_usual = names, options, dot_is_usual
        self._period_hours, self._literal = period_hours, literal
        block = self._without_footer(block)
        self._table = block.table
        columns = [
            column
            for column in block.columns
            if any(v is not None for v in column.values) or column.name
        ]
        self.own = [
            column for column in columns if names.find(column.name) and "names" not in options
        ]
        others = [column for column in columns if all(column is not own for own in self.own)]
        for column in others[:1] if self.own else ():
            self._table.refuse_totals(self._table.size - 1, "", column.values[column.codes[-1]])
        self._stamps: Stamps | None = None
        self._timely = [column for column in others if heading(column.name) in LABELS]
        if not literal:
            found = find_stamps(others, self._table, options.get("day_first"), period_hours)
            self._stamps, self._timely = found
        self._others = [c for c in others if all(c is not timely for timely in self._timely)]

    def wide(self) -> Series:
        names, label = self._names, self._table.label
        kept = self._not_skipped(self.own)
        parsed = self._numbers([*self.own, *self._others], self.own)
        values: dict[int, Floats] = {}
        table = self._checked(parsed[: len(self.own)], kept)
        with table.faults_together():
            for column in self.own:
                if len(found := names.find(column.name)) > 1 or found & values.keys():
                    raise InputError(
                        f'{label}: the column "{column.name}" is not one {names.what}\'s alone'
                    )
                values[min(found)] = table.numbers(column.name)
        for column in parsed[len(self.own) :]:
            self._account_for(column.rows(kept), list(values.values()))
        return self._series(kept, values, False)

    def one(self) -> Series:
        """The named column; without that option, the only one besides the time."""
        known = [column for column in self._others if column.name]
        if not self.own and ("column" in self._options or len(known) != 1):
            complaint = unknown("column", self._names.ids[0], [column.name for column in known])
            raise InputError(
                f'{self._table.label}: {complaint}; name it: {{ file = "...", column = "..." }}'
            )
        column = (self.own or known)[0]
        kept = self._not_skipped([column])
        table = self._checked(self._numbers([column], [column]), kept)
        return self._series(kept, {0: table.numbers(column.name, sign="non-negative")}, False)

    def long(self) -> Series:
        names, label = self._names, self._table.label
        by, amount = long_columns(self._others, names, self._options, label, bool(self._timely))
        found = [names.find(cell) for cell in by.values]
        self._table.forbid(
            by.where(lambda cell: len(names.find(cell)) > 1),
            by.name,
            f"is not one {names.what}'s alone",
        )
        self._table.forbid(by.where(lambda cell: cell is None), by.name, "is missing")
        if strangers := dict.fromkeys(str(cell) for cell, own in zip(by.values, found) if not own):
            warn(f"{label}: left out, as no {names.what}: {listing(strangers, 12)}")
        member = np.array([min(own, default=-1) for own in found])[by.codes]
        kept = self._not_skipped([amount])
        kept = kept[member[kept] >= 0]
        table = self._checked(self._numbers([amount], [amount]), kept).require_rows()
        amounts = table.numbers(amount.name)

        stamps = self._stamps
        moment = (stamps.wall - stamps.offset)[kept] if stamps else self._label_codes()[kept]
        first, values = pivoted(table, by.name, names, stamps, moment, member[kept], amounts)
        return self._series(kept[first], values, True)

    def _label_codes(self) -> Floats:
        codes = np.zeros(self._table.size)
        for column in self._timely:
            own = pd.factorize(np.array([str(cell) for cell in column.values], dtype=object))[0]
            codes = pd.factorize(codes * len(own) + own[column.codes])[0].astype(float)
        return codes

    def _without_footer(self, block: Block) -> Block:
        """Last rows with one cell of words, such as "Preliminary"."""
        if len(block.columns) < 2 or self._literal or self._dot_is_usual is None:
            return block
        (first, *others), size = block.columns, block.table.size
        while size > 1:
            text = first.values[first.codes[size - 1]]
            alone = all(own.values[own.codes[size - 1]] is None for own in others)
            if not (alone and isinstance(text, str) and not text[0].isdigit()):
                break
            size -= 1
        return block if size == block.table.size else block.rows(np.arange(size))

    def _not_skipped(self, columns: list[Column]) -> Ints:
        """All rows but the empty ones of an hour that the clocks skip."""
        stamps, skipped = self._stamps, np.zeros(self._table.size, dtype=bool)
        if stamps and stamps.dated and not any(column.floats for column in columns):
            blank = [
                c.where(lambda cell: not isinstance(cell, list | dict) and cell in NO_VALUE)
                for c in columns
            ]
            empty = np.flatnonzero(np.logical_and.reduce(blank))
            begins = stamps.wall[empty] - stamps.ending
            for day in filter(clocks_change, np.unique(begins // DAY).astype(int).tolist()):
                night = (begins // DAY == day) & (begins % DAY < 4 * HOUR)
                skipped[empty[night]] = night.any() and np.ptp(begins[night]) < HOUR
        return np.flatnonzero(~skipped)

    def _numbers(self, columns: list[Column], telling: list[Column]) -> list[Column]:
        """With numbers for text, under the decimal mark that the `telling` columns prove."""
        if self._dot_is_usual is None:
            return columns
        if (mark := self._options.get("decimal")) is None:
            telling = [column for column in telling if not column.floats]
            texts = [cell for column in telling for cell in column.values if type(cell) is str]
            mark, doubtful = numbers.decimal_mark(texts, self._dot_is_usual)
            for column in telling if doubtful else ():
                for row in np.flatnonzero(column.where(lambda cell: cell == doubtful))[:1]:
                    self._table.fail(int(row), column.name, numbers.two_ways(str(doubtful)))
        return [
            c if c.floats else c._replace(values=numbers.parse_all(c.values, mark)) for c in columns
        ]

    def _checked(self, columns: list[Column], kept: Ints) -> Table:
        """A table of these rows, which has arrays where all is well and cells where it is not."""

        def cells(column: Column) -> Any:
            if not column.floats and set(map(type, column.values)) != {float}:
                column = column.rows(kept)
                return (
                    np.array(column.values)[column.codes]
                    if set(map(type, column.values)) == {float}
                    else column.cells()
                )
            return np.array(column.values)[column.codes[kept]]

        rows = Block([], self._table).rows(kept).table
        return replace(rows, cells={column.name: cells(column) for column in columns})

    def _account_for(self, column: Column, known: list[Floats]) -> None:
        """A column that is no one's may hold row numbers, words, or the total of the others."""
        names, label, name = self._names, self._table.label, heading(column.name)
        amounts = np.array(
            [
                c if type(c) in (int, float) and abs(c) < limits.MAGNITUDE else np.nan
                for c in column.values
            ],
            dtype=float,
        )
        if not name and counts_rows(column.cells()):
            return
        if np.isnan(amounts).all() or ASIDE_WORD.fullmatch(name) or re.search("dst|flag", name):
            if not ASIDE_WORD.search(name):
                warn(f'{label}: the column "{column.name}" holds no numbers, and is left out')
            return
        called_total = any(word in TOTALS for word in name.split("_"))
        rounding = 0.5 * len(known) * (not (amounts % 1).any()) * called_total
        adds_up = np.allclose(amounts[column.codes], sum(known), rtol=1e-3, atol=rounding)
        if called_total and not adds_up:
            warn(
                f'{label}: "{column.name}" is left out as a total, though the others differ from it'
            )
        elif not (adds_up and (called_total or len(known) > 1)):
            complaint = (
                unknown(names.what, column.name, names.ids) if name else "a column has no heading"
            )
            raise InputError(f"{label}: {complaint} (nor is the column the others' total)")

    def _series(self, rows: Ints, values: dict[int, Floats], in_order: bool) -> Series:
        self._table.require_rows()
        places = Block([], self._table).rows(rows).table.require_rows()
        labels = distinct(row_labels(self._stamps, self._timely, rows))
        time, order = timeline(labels, self._stamps, rows, places, self._period_hours, in_order)
        time = replace(time, labelled=bool(self._timely))
        return Series(time, {key: own[order] for key, own in values.items()}, places.label)

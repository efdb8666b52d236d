"""Tables with a row for each period: wide, with a column for each name, or long, to be pivoted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from market_sim._types import Bools, Floats, Ints
from market_sim.errors import InputError, listing, unknown, warn
from market_sim.formats.files import Files
from market_sim.formats.tables import across, numbers
from market_sim.formats.tables.columns import Block, Column
from market_sim.formats.tables.empty_rows import (
    empty_rows,
    needless_rows,
    without_empty_end,
    without_footer,
)
from market_sim.formats.tables.long_form import long_columns, pivoted
from market_sim.formats.tables.names import NAME_WORD, VALUE_WORD, Names
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.stamps import LABELS, TIME_WORD, Stamps, row_labels
from market_sim.formats.tables.table import Columns, Table, as_id, distinct, heading
from market_sim.formats.tables.time_columns import find_stamps
from market_sim.formats.tables.timeline import Timeline, timeline
from market_sim.formats.tables.unread_times import refuse_unread_times
from market_sim.formats.tables.wide_form import leave_out_others, owners, refuse_absent_picks


@dataclass(frozen=True, eq=False)
class Series:
    time: Timeline
    values: dict[int, Floats]  # by position among the names
    label: str
    headings: list[str]  # of the columns that hold the values


def read_series(
    reader: Reader,
    key: str,
    given: Any,
    names: Names,
    period_hours: float | None = None,
    alone: bool = False,
) -> Series:
    """Read a series for each of `names`. With `alone`, only one column is wanted."""

    def score(row: list[Any]) -> int:
        words = {heading(cell) for cell in row if cell is not None}
        usual = (TIME_WORD, VALUE_WORD, NAME_WORD)
        return sum(
            word in names.loose or any(each.search(word) for each in usual) for word in words
        )

    if isinstance(given, list):
        known = tuple({name: 0 for row in given if isinstance(row, dict) for name in row})
        block = Block.inline(reader.inline(key, given, Columns(("hour",), known)).require_rows())
        reading = _Reading(block, names, {}, period_hours, None, reader.files, alone)
        return reading.series()

    more = {"column": str} if alone else {"names": str, "values": str, "columns": dict}
    options = reader.options(key, given, day_first=bool, **more)
    every_name = names
    if "columns" in options:
        names = names.picking(_picks(options["columns"], names, reader, f"{key}.columns"))
    sheet, bulk = reader.sheet(key, options, score, in_bulk=True)
    as_saved = reader.files.literal or reader.files.as_format_2
    block = Block.of(
        sheet.from_header(score if as_saved else across.preferring_hours(score, sheet)), bulk
    )
    block.table.require_rows()
    for column in block.columns:
        names_another = names.picked and every_name.find(column.name) - names.picked.keys()
        if names_another and not names.find(column.name):
            warn(f'{sheet.label}: "{column.name}" is left out, as `columns` does not pick it')
    if not as_saved and (turned := across.hours_as_rows(block, names, alone)):
        block, options = turned.block, {**options, **turned.options}
        names = turned.names
    reading = _Reading(block, names, options, period_hours, sheet.dot_is_usual, reader.files, alone)
    return reading.series()


def _picks(given: Mapping[str, Any], names: Names, reader: Reader, key: str) -> dict[int, str]:
    """The option `columns`: what the file calls each name, by its position among the names."""
    picks = {}
    for name, column in given.items():
        if len(found := names.find(name)) != 1:
            raise reader.error(key, unknown(names.what, name, names.ids))
        if min(found) in picks:
            raise reader.error(key, f'gives the {names.what} "{names.ids[min(found)]}" two columns')
        if (text := as_id(column)) is None:
            raise reader.error(f"{key}.{name}", "should be a column's heading")
        picks[min(found)] = text
    if not picks:
        raise reader.error(key, f'should pick a column, as in {{ "{names.ids[0]}" = "COLUMN" }}')
    return picks


class _Reading:
    """`dot_is_usual` is None for rows in a scenario, where text is never taken for a number."""

    def __init__(
        self,
        block: Block,
        names: Names,
        options: Mapping[str, Any],
        period_hours: float | None,
        dot_is_usual: bool | None,
        files: Files,
        alone: bool,
    ) -> None:
        self._names, self._options, self._dot_is_usual = names, options, dot_is_usual
        self._period_hours, self._alone = period_hours, alone
        self._as_saved = files.literal or files.as_format_2

        def is_named(column: Column) -> bool:
            return bool(names.find(column.name)) and "names" not in options

        if not files.literal and dot_is_usual is not None:
            block = without_footer(block)
        if not self._as_saved and any(map(is_named, block.columns)):
            block = without_empty_end(block, list(filter(is_named, block.columns)))
        self._table = block.table
        columns = [c for c in block.columns if c.name or any(v is not None for v in c.values)]
        self._named_columns = list(filter(is_named, columns))
        others = [column for column in columns if not is_named(column)]
        self._not_named = others
        if self._named_columns and others:
            last_label = others[0].values[others[0].codes[-1]]
            self._table.refuse_totals(self._table.size - 1, "", last_label)
        self._stamps: Stamps | None = None
        self._time_columns = [column for column in others if heading(column.name) in LABELS]
        if not files.literal:
            self._stamps, self._time_columns = find_stamps(
                others, self._table, options.get("day_first"), period_hours, files.as_format_2
            )
        self._others = [
            c for c in others if all(c is not time_column for time_column in self._time_columns)
        ]

    def series(self) -> Series:
        if self._alone:
            return self._one()
        return self._wide() if self._named_columns else self._long()

    def _wide(self) -> Series:
        names, label = self._names, self._table.label
        owned = owners(self._named_columns, names, label)
        refuse_absent_picks(
            names, owned, [c.name for c in (*self._named_columns, *self._others)], label
        )
        kept = self._periods(self._named_columns)
        others = [] if names.picked else self._others
        parsed = self._numbers([*self._named_columns, *others], self._named_columns)
        table = self._as_table(parsed[: len(self._named_columns)], kept)
        with table.faults_together():
            values = {index: table.numbers(column.name) for index, column in owned.items()}
        series = self._series(kept, values, self._named_columns, False)
        leave_out_others(
            [c.rows(kept) for c in parsed[len(self._named_columns) :]], values, names, label
        )
        return series

    def _one(self) -> Series:
        """The named column; without that option, the only one besides the time."""
        known = [column for column in self._others if column.name]
        if not self._named_columns and ("column" in self._options or len(known) != 1):
            complaint = unknown("column", self._names.ids[0], [column.name for column in known])
            raise InputError(
                f'{self._table.label}: {complaint}; name it: {{ file = "...", column = "..." }}'
            )
        column = (self._named_columns or known)[0]
        kept = self._periods([column])
        table = self._as_table(self._numbers([column], [column]), kept)
        return self._series(
            kept, {0: table.numbers(column.name, sign="non-negative")}, [column], False
        )

    def _long(self) -> Series:
        names, label = self._names, self._table.label
        if names.picked and not any(any(map(names.find, c.values[:5000])) for c in self._others):
            refuse_absent_picks(names, {}, [column.name for column in self._others], label)
        by, amount = long_columns(
            self._others, names, self._options, label, bool(self._time_columns)
        )
        found = [names.find(cell) for cell in by.values]
        self._table.forbid(
            by.where(lambda cell: len(names.find(cell)) > 1),
            by.name,
            f"is not one {names.what}'s alone",
        )
        self._table.forbid(by.where(lambda cell: cell is None), by.name, "is missing")
        present = dict.fromkeys(set[int]().union(*found))
        refuse_absent_picks(names, present, list(map(str, by.values)), label)
        unknown_names = dict.fromkeys(
            str(cell) for cell, meant in zip(by.values, found) if not meant
        )
        if unknown_names and not names.picked:
            warn(f"{label}: left out, as no {names.what}: {listing(unknown_names, 12)}")
        member = np.array([min(meant, default=-1) for meant in found])[by.codes]
        kept = self._periods([amount], member >= 0)
        table = self._as_table(self._numbers([amount], [amount]), kept).require_rows()
        amounts = table.numbers(amount.name)

        stamps = self._stamps
        moment = (stamps.wall - stamps.offset)[kept] if stamps else self._label_codes()[kept]
        first, values = pivoted(table, by.name, names, stamps, moment, member[kept], amounts)
        return self._series(kept[first], values, [amount], True)

    def _label_codes(self) -> Floats:
        """Without stamps: a number for each row, which is the same for rows of the same labels."""
        codes = np.zeros(self._table.size)
        for column in self._time_columns:
            labels = pd.factorize(np.array([str(cell) for cell in column.values], dtype=object))[0]
            codes = pd.factorize(codes * len(labels) + labels[column.codes])[0].astype(float)
        return codes

    def _periods(self, columns: list[Column], wanted: Bools | None = None) -> Ints:
        """The `wanted` rows, less those in which these columns are empty with good reason."""
        wanted = np.ones(self._table.size, dtype=bool) if wanted is None else wanted
        empty = empty_rows(columns, self._table)
        needless = needless_rows(empty, wanted, self._stamps, self._table, self._as_saved)
        return np.flatnonzero(wanted & ~needless)

    def _numbers(self, columns: list[Column], telling: list[Column]) -> list[Column]:
        """The columns with their text read as numbers. The `telling` ones show the decimal mark."""
        if self._dot_is_usual is None:
            return columns
        mark = self._options.get("decimal")
        if mark is None:
            telling = [column for column in telling if not column.floats]
            texts = [cell for column in telling for cell in column.values if type(cell) is str]
            mark, doubtful = numbers.decimal_mark(texts, self._dot_is_usual)
            if doubtful:
                column = next(
                    column
                    for column in telling
                    if column.where(lambda cell: cell == doubtful).any()
                )
                row = int(np.argmax(column.where(lambda cell: cell == doubtful)))
                self._table.fail(row, column.name, numbers.two_ways(doubtful))
        return [
            c if c.floats else c._replace(values=numbers.parse_all(c.values, mark)) for c in columns
        ]

    def _as_table(self, columns: list[Column], kept: Ints) -> Table:
        """A table of the `kept` rows. A column of numbers is an array, and any other is a list."""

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

    def _series(
        self, rows: Ints, values: dict[int, Floats], sources: list[Column], in_order: bool
    ) -> Series:
        places = Block([], self._table).rows(rows).table.require_rows()
        if not (self._stamps or self._period_hours or self._as_saved):
            others = [c for c in self._not_named if all(c is not source for source in sources)]
            refuse_unread_times(others, rows, places)
        labels = distinct(row_labels(self._stamps, self._time_columns, rows))
        time, order = timeline(
            labels, self._stamps, rows, places, self._period_hours, in_order, self._as_saved
        )
        time = replace(time, labelled=bool(self._time_columns))
        in_time = {key: series[order] for key, series in values.items()}
        return Series(time, in_time, places.label, [column.name for column in sources])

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
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.reader import Reader, counts_rows
from market_sim.formats.tables.spacing import clocks_change
from market_sim.formats.tables.stamps import LABELS, TIME_WORD, Stamps, find_stamps, row_labels
from market_sim.formats.tables.table import TOTALS, Columns, Table, as_id, distinct, heading
from market_sim.formats.tables.timeline import Timeline, timeline

_VALUE_WORD = re.compile(r"(?<![a-z])(?:load|demand|mwh?|value|power|availability)(?![a-z])")
_NAME_WORD = re.compile(r"name|zone|area|region|bus|node|unit|generator|^id$")
_ASIDE_WORD = re.compile(r"zone|^tz$|dst|flag")
_NO_VALUE = {None, "-", "N/A", "n/a", "n/e", "NA", "#N/A"}


class Names:
    """What columns may be headed by: an id exactly, or an id or other name in any letter case."""

    def __init__(self, what: str, ids: Sequence[str], *aliases: Sequence[str]) -> None:
        self.what, self.ids = what, ids
        self.exact = {name: index for index, name in enumerate(ids)}
        self.loose: dict[str, set[int]] = {}
        for names in (ids, *aliases):
            for index, name in enumerate(names):
                self.loose.setdefault(heading(name), set()).add(index)

    def find(self, cell: object) -> set[int]:
        if (name := as_id(cell)) in self.exact:
            return {self.exact[name]}
        loose = heading(cell)
        bare = re.sub(r"_?[(\[]mw[)\]]$|_mw$", "", loose)
        return set() if loose in LABELS else self.loose.get(loose) or self.loose.get(bare, set())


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
        usual = (TIME_WORD, _VALUE_WORD, _NAME_WORD)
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


def _factorized(values: np.ndarray) -> tuple[Ints, np.ndarray]:
    """As pandas does it, but a run of equal values is hashed once."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    codes, found = pd.factorize(values[starts])
    return np.repeat(codes, np.diff(starts, append=len(values))), found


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
        names, by, amount = self._names, *self._long_columns()
        found = [names.find(cell) for cell in by.values]
        self._table.forbid(
            by.where(lambda cell: len(names.find(cell)) > 1),
            by.name,
            f"is not one {names.what}'s alone",
        )
        self._table.forbid(by.where(lambda cell: cell is None), by.name, "is missing")
        if strangers := dict.fromkeys(str(cell) for cell, own in zip(by.values, found) if not own):
            warn(f"{self._table.label}: left out, as no {names.what}: {listing(strangers, 12)}")
        member = np.array([min(own, default=-1) for own in found])[by.codes]
        kept = self._not_skipped([amount])
        kept = kept[member[kept] >= 0]
        table = self._checked(self._numbers([amount], [amount]), kept).require_rows()
        amounts, (member, members) = table.numbers(amount.name), pd.factorize(member[kept])

        stamps = self._stamps
        moment = (stamps.wall - stamps.offset)[kept] if stamps else self._label_codes()[kept]
        when, moments = _factorized(moment)
        repeat = np.zeros(len(kept), dtype=np.intp)
        limits.check_table(table.label, cells=len(moments) * len(members))
        pair = when * len(members) + member
        if (again := np.bincount(pair)[pair] > 1).any():
            repeat[again] = pd.Series(pair[again]).groupby(pair[again], sort=False).cumcount()
            if stamps is None or stamps.dated:
                twice = np.flatnonzero(repeat).tolist()
                allowed = [
                    stamps and clocks_change(int(at // DAY)) for at in moment[twice[:10_000]]
                ]
                wrong = [row for row, fine in zip(twice, allowed) if not fine or repeat[row] > 1]
                table.fault(wrong, by.name, "is listed twice for this time")
        period, periods = _factorized(when + len(moments) * repeat)
        limits.check_table(table.label, cells=len(periods) * len(members))
        first = np.empty(len(periods), dtype=np.intp)
        first[period[::-1]] = np.arange(len(period))[::-1]
        pivot = np.full((len(members), len(periods)), np.nan)
        pivot[member, period] = amounts
        lacking = np.isnan(pivot)
        absent = {
            first[at]: listing(names.ids[own] for own in members[lacking[:, at]])
            for at in np.flatnonzero(lacking.any(axis=0))[:20]
        }
        table.fault(absent, "", lambda row: f"this time has no row for {absent[row]}")
        order = np.arange(len(first))
        if stamps and stamps.dated:  # the hour that is repeated runs through before it runs again
            order = np.lexsort((moment[first], repeat[first], moment[first] // HOUR))
        return self._series(kept[first[order]], dict(zip(members.tolist(), pivot[:, order])), True)

    def _long_columns(self) -> tuple[Column, Column]:
        names, label = self._names, self._table.label

        def chosen(option: str, candidates: list[Column]) -> Column:
            headings = {heading(column.name): column for column in self._others}
            if (named := self._options.get(option)) is not None:
                if heading(named) not in headings:
                    raise InputError(f"{label}: {option}: {unknown('column', named, headings)}")
                return headings[heading(named)]
            if len(candidates) > 1:
                choice = f'{{ file = "...", {option} = "{candidates[0].name}" }}'
                several = listing(f'"{column.name}"' for column in candidates)
                raise InputError(f"{label}: the {option} could be in {several}; choose: {choice}")
            if not candidates:
                stranger = "".join(
                    f": {unknown(names.what, c.name, names.ids)}" for c in self._others[:1]
                )
                raise InputError(f"{label}: has no column for any {names.what}{stranger}")
            return candidates[0]

        def is_numeric(column: Column) -> bool:
            early = [
                cell
                for cell in column.values[:20]
                if cell not in _NO_VALUE or not isinstance(cell, str)
            ]
            return any(
                type(cell) in (int, float)
                or any(numbers.parse(str(cell), mark) is not None for mark in ".,")
                for cell in early
            )

        def is_amount(column: Column) -> bool:
            name = heading(column.name)
            return (
                is_numeric(column)
                and bool(_VALUE_WORD.search(name))
                and not _NAME_WORD.search(name)
            )

        def merit(column: Column) -> tuple[int, bool]:
            found = [names.find(cell) for cell in column.values[: 10 * len(names.ids) + 1000]]
            return len(set().union(*found)), not is_numeric(column)

        merits = [(merit(column), column) for column in self._others if not is_amount(column)]
        best = max((own for own, _ in merits), default=(0, False))
        tied = [column for own, column in merits if own == best and best[0] and self._timely]
        early = [column._replace(codes=column.codes[:999]).cells() for column in tied]
        agree = len({tuple(frozenset(names.find(cell)) for cell in cells) for cells in early}) < 2
        by = chosen("names", tied[:1] if agree else tied)
        numeric = [column for column in self._others if column is not by and is_numeric(column)]
        varying = [
            c
            for c in numeric
            if len(c.values) > len(by.values) and c.name and not _ASIDE_WORD.search(heading(c.name))
        ]
        return by, chosen("values", list(filter(is_amount, numeric)) or varying or numeric)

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
                c.where(lambda cell: not isinstance(cell, list | dict) and cell in _NO_VALUE)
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
        if np.isnan(amounts).all() or _ASIDE_WORD.fullmatch(name) or re.search("dst|flag", name):
            if not _ASIDE_WORD.search(name):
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

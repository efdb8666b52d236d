"""Tables whose hours run across the page, turned into ones with a row for each hour."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from market_sim.errors import InputError, unknown
from market_sim.formats import limits
from market_sim.formats.tables.columns import Block, Column
from market_sim.formats.tables.long_form import is_numeric
from market_sim.formats.tables.moments import DAY, read_moments, time_of_day
from market_sim.formats.tables.names import NAME_WORD, Names, is_no_value
from market_sim.formats.tables.sheets import TITLE_ROWS, Score, Sheet, trimmed
from market_sim.formats.tables.stamps import TIME_WORD
from market_sim.formats.tables.table import TOTALS, Table, heading

VALUE = "value"

_COUNT = re.compile(
    r"(?P<word>h[ebr]?|hours?(?:_?(?:end|beginn)ing)?|hh|[st]?p|period|int(?:erval)?|q)?_?"
    r"(?P<count>\d{1,3})(?P<again>_?[abx*])?h?"
)
_RANGE_OF_HOURS = re.compile(r"\d\d?_\d\d?")  # as a heading, in which a dash is an underscore
_CLOCK = re.compile(r"\d:\d\d|^\d\d?_?[ap]m$")
_FEWEST_BARE = 23  # numbers alone could be buses, unless they are a whole day's
_FEWEST = 3
_WHOLE_DAYS = (24, 25, 48, 50, 96, 100, 144, 288)


class TurnedTable(NamedTuple):
    """The table after turning, with a column of times and one of values, and how to read it."""

    block: Block
    names: Names
    options: dict[str, str]


def preferring_hours(score: Score, sheet: Sheet) -> Score:
    """The header score, changed to prefer a row of hours over the rows below that name buses."""

    def runs_across(row: list[Any]) -> bool:
        words = [word for word in map(heading, row) if is_hour_heading(word)]
        counts = [int(found["count"]) for found in map(_COUNT.fullmatch, words) if found]
        if len(set(words)) < len(words) or len(words) < _FEWEST_BARE:
            return False
        return not counts or (counts[0] <= 1 and counts == sorted(counts))

    for _, row in sheet.rows[:TITLE_ROWS]:
        if runs_across(row):
            header = trimmed(row)
            return lambda other: other == header
        if score(row) > 1 and len(trimmed(row)) >= _FEWEST_BARE:  # the header of a wide table
            break
    return score


def is_hour_heading(word: str) -> bool:
    """Whether a heading such as 7, HE07, H7 or 06:30 could name a period."""
    return bool(_COUNT.fullmatch(word) or _RANGE_OF_HOURS.fullmatch(word) or _CLOCK.search(word))


def hours_as_rows(block: Block, names: Names, alone: bool) -> TurnedTable | None:
    """The table with a row for each hour, or None if its hours do not run across the page.

    With `alone`, only one series is wanted.
    """
    hours = [column for column in block.columns if is_hour_heading(heading(column.name))]
    others = [column for column in block.columns if not is_hour_heading(heading(column.name))]
    if len(hours) < _FEWEST or any(names.find(column.name) for column in others):
        return None
    by = _names_column(others, names)
    if any(names.find(column.name) for column in hours):  # buses may be numbered as hours are
        if by is None or not NAME_WORD.search(heading(by.name)):
            return None
    elif by is None and len(hours) < _FEWEST_BARE and all(c.name.isdigit() for c in hours):
        return None
    table = block.table
    limits.check_table(table.label, cells=table.size * len(hours))
    first = block.columns[0]
    table.refuse_totals(table.size - 1, "", first.values[first.codes[-1]])
    if len(hours) not in _WHOLE_DAYS:
        _refuse_misspelt_hour(block, by)
    time = _time_column(hours, table.label)

    rows = np.repeat(np.arange(table.size), len(hours))
    across = np.tile(np.arange(len(hours)), table.size)
    starts = np.cumsum([0, *(len(column.values) for column in hours[:-1])])
    codes = (np.column_stack([column.codes for column in hours]) + starts).ravel()
    values = Column(VALUE, codes, [cell for column in hours for cell in column.values])

    def place(row: int, column: str) -> str:
        return table.place(rows[row], hours[across[row]].name if column in ("", VALUE) else column)

    repeated = [
        column._replace(codes=column.codes[rows])
        for column in others
        if heading(column.name) != VALUE
    ]
    columns = [*repeated, time._replace(codes=across), values]
    turned = Block(columns, Table({}, len(rows), table.label, place))
    unused = _only_on_long_days(time.values)[across] & values.where(is_no_value)
    kept = ~unused
    if by is not None and not alone:
        return TurnedTable(
            turned.rows(np.flatnonzero(kept)), names, {"names": by.name, "values": VALUE}
        )
    if by is not None:
        kept &= by.where(names.find)[rows]
    elif not alone:
        _refuse_nameless(others, names, table.label)
    return TurnedTable(turned.rows(np.flatnonzero(kept)), names.picking({0: VALUE}), {})


def _refuse_misspelt_hour(block: Block, by: Column | None) -> None:
    """Refuse a column of numbers among or beside the hours: it may be an hour that is misspelt."""
    at = [n for n, column in enumerate(block.columns) if is_hour_heading(heading(column.name))]
    for column in block.columns[max(at[0] - 1, 0) : at[-1] + 2]:
        name = heading(column.name)
        is_known = is_hour_heading(name) or TIME_WORD.search(name) or name in TOTALS
        if column is not by and not is_known and is_numeric(column):
            raise _unlike_the_others(column.name, block.table.label)


def _unlike_the_others(name: str, label: str) -> InputError:
    cause = f'the hours run across the page, but the heading "{name[:60]}" is not like the others'
    return InputError(f"{label}: {cause}")


def _refuse_nameless(others: list[Column], names: Names, label: str) -> None:
    """Rows that name no bus are allowed only if the grid has a single bus."""
    for column in others:
        if NAME_WORD.search(heading(column.name)):
            complaint = unknown(names.what, column.values[0], names.picked.values() or names.ids)
            raise InputError(
                f'{label}: the column "{column.name}" names no {names.what}: {complaint}'
            )
    if len(names.ids) > 1 or names.picked:
        cause = f"the hours run across the page, but no column names the {names.what} of each row"
        raise InputError(f"{label}: {cause}")


def _names_column(others: list[Column], names: Names) -> Column | None:
    """The column that says which bus or generator each row is for."""

    def merit(column: Column) -> tuple[bool, int]:
        found = set[int]().union(*map(names.find, column.values))
        is_text = not str(column.values[0]).isdigit()
        has_name_heading = bool(NAME_WORD.search(heading(column.name)))
        return bool(found) and has_name_heading, len(found) if is_text or has_name_heading else 0

    best = max(others, key=merit, default=None)
    return best if best is not None and any(merit(best)) else None


def _time_column(hours: list[Column], label: str) -> Column:
    """One value for each heading, under the heading that they would have down the page."""
    codes, texts = np.arange(len(hours)), [column.name for column in hours]
    counts = [found for text in texts if (found := _COUNT.fullmatch(heading(text)))]
    if len(counts) == len(texts):
        word = counts[0]["word"] or ""
        cells = [f"{int(found['count'])}{'X' if found['again'] else ''}" for found in counts]
        return Column(_count_heading(word, len(texts)), codes, cells)
    if all(_RANGE_OF_HOURS.fullmatch(heading(text)) for text in texts):
        return Column("hour ending", codes, texts)
    if time_of_day(texts[0]) and time_of_day(texts[-1]) in (0, DAY):
        return Column("interval ending", codes, [*texts[:-1], "24:00"])
    clocks = [re.sub(r"(?i)^(?:he|hour ending) ?", "", text) for text in texts]
    understood = read_moments(clocks, None).understood
    if not understood.all():
        raise _unlike_the_others(texts[int(np.argmin(understood))], label)
    return Column("time" if clocks == texts else "hour ending", codes, clocks)


def _count_heading(word: str, columns: int) -> str:
    if word in ("hh", "sp", "tp"):
        return "settlement period"
    if word == "hb" or "beginning" in word:
        return "hour beginning"
    if word == "he" or "ending" in word:
        return "hour ending"
    is_hours = word.startswith("h") or (columns <= 25 and word in ("", "p", "period"))
    return "hour" if is_hours else "interval"


def _only_on_long_days(times: Sequence[str]) -> np.ndarray:
    """The columns that only a day of 25 hours fills: 2X, or those beyond a plain day's."""
    spare = np.array([str(cell).endswith("X") for cell in times])
    beyond = {25: 1, 50: 2, 100: 4}.get(len(times), 0)
    if beyond and not spare.any():
        spare[-beyond:] = True
    return spare

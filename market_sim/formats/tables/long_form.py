"""Tables with a row for each period and name: which columns to use, and how to pivot them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from market_sim._types import Floats, Ints
from market_sim.errors import InputError, listing, unknown
from market_sim.formats import limits
from market_sim.formats.tables import numbers
from market_sim.formats.tables.columns import Column
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.names import ASIDE_WORD, NAME_WORD, VALUE_WORD, Names, is_no_value
from market_sim.formats.tables.spacing import clocks_change
from market_sim.formats.tables.stamps import SETTLE_LENGTH, Stamps
from market_sim.formats.tables.table import Table, heading


def long_columns(
    others: list[Column], names: Names, options: Mapping[str, Any], label: str, has_time: bool
) -> tuple[Column, Column]:
    """Find the column of names and the column of values, among those that are not about time."""

    def chosen(option: str, candidates: list[Column]) -> Column:
        headings = {heading(column.name): column for column in others}
        if (named := options.get(option)) is not None:
            if heading(named) not in headings:
                raise InputError(f"{label}: {option}: {unknown('column', named, headings)}")
            return headings[heading(named)]
        if len(candidates) > 1:
            choice = f'{{ file = "...", {option} = "{candidates[0].name}" }}'
            several = listing(f'"{column.name}"' for column in candidates)
            raise InputError(f"{label}: the {option} could be in {several}; choose: {choice}")
        if not candidates:
            lack = _no_values(others) if option == "values" else _no_names(others, names, has_time)
            raise InputError(f"{label}: {lack}")
        return candidates[0]

    def is_amount(column: Column) -> bool:
        name = heading(column.name)
        return is_numeric(column) and bool(VALUE_WORD.search(name)) and not NAME_WORD.search(name)

    def merit(column: Column) -> tuple[int, bool]:
        found = [names.find(cell) for cell in column.values[: 10 * len(names.ids) + 1000]]
        return len(set().union(*found)), not is_numeric(column)

    merits = [(merit(column), column) for column in others if not is_amount(column)]
    best = max((score for score, _ in merits), default=(0, False))
    tied = [column for score, column in merits if score == best and best[0] and has_time]
    # If several columns name the same buses row by row, any of them will do.
    early = [column._replace(codes=column.codes[:999]).cells() for column in tied]
    agree = len({tuple(frozenset(names.find(cell)) for cell in cells) for cells in early}) < 2
    by = chosen("names", tied[:1] if agree else tied)
    numeric = [column for column in others if column is not by and is_numeric(column)]
    varying = [
        c
        for c in numeric
        if len(c.values) > len(by.values) and c.name and not ASIDE_WORD.search(heading(c.name))
    ]
    return by, chosen("values", list(filter(is_amount, numeric)) or varying or numeric)


def is_numeric(column: Column) -> bool:
    early = [cell for cell in column.values[:20] if not is_no_value(cell)]
    return any(
        type(cell) in (int, float)
        or any(numbers.parse(str(cell), mark) is not None for mark in ".,")
        for cell in early
    )


def _no_values(others: list[Column]) -> str:
    empty = [f'"{column.name}"' for column in others if all(map(is_no_value, column.values))]
    if empty:
        return f"no row has a value under {listing(empty)}"
    return "has a column of names, but none of numbers"


def _no_names(others: list[Column], names: Names, has_time: bool) -> str:
    """Why the table is neither wide nor long."""
    for column in others:
        if is_numeric(column):
            continue
        if not has_time and any(map(names.find, column.values[:1000])):
            return f'has {names.what} names under "{column.name}", but no column of times'
        if NAME_WORD.search(heading(column.name)):
            stranger = unknown(names.what, column.values[0] or "", names.ids)
            return f'the column "{column.name}" names no {names.what}: {stranger}'
    lack = f"has no column for any {names.what}"
    if not others:
        return lack
    first = next(filter(is_numeric, others), others[0]).name
    choice = f'{{ file = "...", columns = {{ "{names.ids[0]}" = "{first}" }} }}'
    return f"{lack}, unless one is picked as in {choice}: {unknown(names.what, first, names.ids)}"


def pivoted(
    table: Table,
    by: str,
    names: Names,
    stamps: Stamps | None,
    moment: Floats,
    owner: Ints,
    amounts: Floats,
) -> tuple[Ints, dict[int, Floats]]:
    """The first row of each period, in order of time, and each name's series of amounts.

    `owner` is each row's position among the names.
    """
    member, members = pd.factorize(owner)
    when, moments = _factorized(moment)
    repeat = np.zeros(len(moment), dtype=np.intp)
    limits.check_table(table.label, cells=len(moments) * len(members))  # bounds the count below
    pair = when * len(members) + member
    again = np.bincount(pair)[pair] > 1
    if again.any():
        repeat[again] = pd.Series(pair[again]).groupby(pair[again], sort=False).cumcount()
        if stamps is None or stamps.dated:
            twice = np.flatnonzero(repeat).tolist()
            allowed = [stamps and clocks_change(int(at // DAY)) for at in moment[twice[:10_000]]]
            wrong = [row for row, fine in zip(twice, allowed) if not fine or repeat[row] > 1]
            cause = "is listed twice for this time"
            if stamps and not (stamps.wall % DAY).any():
                cause += f", a date alone; if a column counts its periods, {SETTLE_LENGTH}"
            table.fault(wrong, by, cause)
    period, periods = _factorized(when + len(moments) * repeat)
    limits.check_table(table.label, cells=len(periods) * len(members))
    first = np.empty(len(periods), dtype=np.intp)
    first[period[::-1]] = np.arange(len(period))[::-1]
    pivot = np.full((len(members), len(periods)), np.nan)
    pivot[member, period] = amounts
    lacking = np.isnan(pivot)
    absent = {
        first[at]: listing(names.ids[index] for index in members[lacking[:, at]])
        for at in np.flatnonzero(lacking.any(axis=0))[:20]
    }
    table.fault(absent, "", lambda row: f"this time has no row for {absent[row]}")
    order = np.arange(len(first))
    if stamps and stamps.dated:  # the hour that is repeated runs through before it runs again
        order = np.lexsort((moment[first], repeat[first], moment[first] // HOUR))
    return first[order], dict(zip(members.tolist(), pivot[:, order]))


def _factorized(values: np.ndarray) -> tuple[Ints, np.ndarray]:
    """As `pd.factorize`, but quicker, since a run of equal values is hashed only once."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    codes, found = pd.factorize(values[starts])
    return np.repeat(codes, np.diff(starts, append=len(values))), found

"""Tables of networks: the places of nodes, and rows found by their two ends."""

from collections.abc import Iterable

import numpy as np

from market_sim._types import Floats
from market_sim.formats.tables.table import Table


def coordinates(table: Table) -> Floats | None:
    """The columns `x` and `y`, which must be given for every row or for none."""
    if not (table.given("x").any() or table.given("y").any()):
        return None
    return np.column_stack([table.numbers("x"), table.numbers("y")])


def rows_by_ends(ends: Iterable[tuple[str, str]]) -> dict[tuple[str, str], list[int]]:
    rows: dict[tuple[str, str], list[int]] = {}
    for row, pair in enumerate(ends):
        rows.setdefault(pair, []).append(row)
    return rows


def set_by_ends(
    target: Floats,
    ends: Iterable[tuple[str, str]],
    changes: Table,
    values: Floats,
    what: str,
    either_way: bool = False,
) -> None:
    """Give each row's value to every line or link between its `from` and `to`."""
    rows = rows_by_ends(ends) if changes.size else {}
    for row, (a, b) in enumerate(zip(changes.ids("from"), changes.ids("to"))):
        found = rows.get((a, b), [])
        if either_way:
            found = found + rows.get((b, a), [])
        if not found:
            changes.fault([row], "", f'there is no {what} from "{a}" to "{b}"')
        target[found] = values[row]

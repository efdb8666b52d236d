"""One component of a PyPSA export, with PyPSA's defaults and with errors that name it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from market_sim._types import Bools, Floats, Ints
from market_sim.errors import InputError, listing, unknown, warn
from market_sim.formats import limits
from market_sim.formats.pypsa import Export
from market_sim.formats.tables.table import Table, as_id

_TRUTH = {"true": 1.0, "false": 0.0}


def unique_names(names: Sequence[str]) -> tuple[str, ...]:
    """Number the repeats, with numbers that no other name has."""
    taken, seen, unique = set(names), set(), []
    for name in names:
        chosen, number = name, 1
        while name in seen and chosen in taken:
            number += 1
            chosen = f"{name} #{number}"
        seen.add(name)
        taken.add(chosen)
        unique.append(chosen)
    return tuple(unique)


class Component:
    """The active members of one table, such as `generators`.

    `names` are their ids, and `written_names` are their names as the export has them.
    """

    def __init__(self, export: Export, name: str, snapshots: int) -> None:
        self._export, self.kind, self._snapshots = export, name, snapshots
        self._static = export.static.get(name, pd.DataFrame())
        self._static = self._static[self.static("active", 1.0) != 0]
        self.refuse(self._static.index.duplicated(), "is listed twice", "rename it")
        self.written_names = tuple(map(str, self._static.index))
        ids = [as_id(member) or "" for member in self.written_names]
        self.names = unique_names(ids)
        renamed = [
            f'"{written}" is called "{unique}"'
            for written, plain, unique in zip(self.written_names, ids, self.names)
            if unique != plain
        ]
        if renamed and name != "snapshots":
            cause = "names that read as one id are kept apart"
            warn(f"{export.label}: {name}: {cause}: {listing(renamed, 3)}")
        self._rows = {member: row for row, member in enumerate(self.names)}
        self._rows |= {member: row for row, member in enumerate(self.written_names)}

    @property
    def attributes(self) -> list[str]:
        return [str(name) for name in self._static.columns]

    def refuse(self, wrong: Bools, what: str, remedy: str) -> None:
        if wrong.any():
            members = listing(map(str, self._static.index[np.atleast_2d(wrong).any(axis=0)]), 3)
            raise InputError(
                f"{self._export.label}: {self.kind} {members}: {what}; in PyPSA, {remedy} first"
            )

    def text(self, attribute: str) -> list[str]:
        cells = self._static.get(attribute, [None] * len(self._static))
        return ["" if pd.isna(cell) else str(cell) for cell in cells]

    def row(self, name: str) -> int | None:
        """The row of the member that has this written name, or else this id."""
        return self._rows.get(name, self._rows.get(as_id(name) or ""))

    def rows_in(self, buses: "Component", attribute: str) -> Ints:
        """For each member, the row of the bus that this attribute names."""
        named = self.text(attribute)
        rows = [buses.row(bus) for bus in named]
        for member, bus, row in zip(self.names, named, rows):
            if row is None:
                cause = unknown("bus", bus, buses.names)
                raise InputError(f"{self._place(member, attribute)}: {cause}")
        return np.array(rows, dtype=np.intp)

    def finite(self, attribute: str, default: float) -> Floats:
        """As `by_snapshot`, but an infinite value is refused."""
        values = self.by_snapshot(attribute, default)
        self.refuse(~np.isfinite(values), f"{attribute} is not finite", "correct it")
        return values

    def static(self, attribute: str, default: float) -> Floats:
        if attribute not in self._static:
            return np.full(len(self._static), default)
        values = self._numbers(self._static[[attribute]].T, attribute)[0]
        return np.where(np.isnan(values), default, values)

    def by_snapshot(self, attribute: str, default: float, series_only: bool = False) -> Floats:
        """A row for each snapshot; or one row, if it is the same in all."""
        static = (
            np.full(len(self.names), default) if series_only else self.static(attribute, default)
        )
        values, series = static[None], self._export.series.get((self.kind, attribute))
        if series is None:
            return values
        active = series.loc[:, series.columns.isin(self._static.index)]
        if not active.size:
            return values
        snapshots = self._export.static.get("snapshots", active)
        keys = [snapshots.index, snapshots.get("snapshot", snapshots.index)]
        for order in (pd.Index(key) for key in keys):
            if active.index.is_unique and order.is_unique and order.isin(active.index).all():
                active = active.loc[order]
                break
        if len(active) != self._snapshots:
            cause = f"has {len(active):,} rows for {self._snapshots:,} snapshots"
            raise InputError(f"{self._export.label}: the series {self.kind}-{attribute} {cause}")
        limits.check_table(self._export.label, cells=self._snapshots * values.size)
        values, found = values.repeat(self._snapshots, axis=0), self._numbers(active, attribute)
        values[:, self._static.index.get_indexer(active.columns)] = np.where(
            np.isnan(found), default, found
        )
        return values

    def table(self, **columns: Any) -> Table:
        cells = {"id": list(self.names), **columns}
        label = f"{self._export.label}: {self.kind}"
        return Table(
            cells, len(self.names), label, lambda row, key: self._place(self.names[row], key)
        )

    def _place(self, member: object, attribute: str) -> str:
        place = f'{self._export.label}: {self.kind} "{member}"'
        return f"{place}, {attribute}" if attribute else place

    def _numbers(self, frame: pd.DataFrame, attribute: str) -> Floats:
        try:
            values = frame.to_numpy(float)
        except (ValueError, TypeError):
            values = np.empty(frame.shape)
            for (row, column), cell in np.ndenumerate(frame.to_numpy()):
                try:
                    values[row, column] = _TRUTH.get(str(cell).lower(), cell)
                except (ValueError, TypeError):
                    place = self._place(frame.columns[column], attribute)
                    raise InputError(f'{place}: should be a number, not "{cell!s:.60}"') from None
        return np.where(np.abs(values) > limits.MAGNITUDE, np.copysign(np.inf, values), values)

"""The time of each row of a table, and the headings that are about time."""

import re
from dataclasses import dataclass

import numpy as np

from market_sim._types import Floats
from market_sim.formats.tables.columns import Column
from market_sim.formats.tables.table import as_id, heading

LABELS = ("hour", "time", "time_stamp", "timestamp", "date", "datetime", "period")
TIME_WORD = re.compile(
    r"time|date|stamp|snapshot|hour(?!ly)|period|interval|^(?:year|month|day|minute|mtu|h[reb])\b"
    r"|_hr$|_dt$|^opr_|^h[re]_(?:end|beg)|epoch|unix|datum|zeit|fecha"
    r"|^(?:yr|mo|dy|min|minutes|seconds|ts|[st]p|isp|ptu|block|quarter|h?ora|heures?|stunde)$"
)
SETTLE_LENGTH = "set grid.period_hours to the hours that each row stands for"
ENDING = re.compile(r"(?<![a-z])(?:end|ending|he)(?![a-z])|(?:hour|interval)end|end(?:time|ing)")
BEGINNING = re.compile(r"begin|start|^hb$")


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each row's time in seconds: `wall` on the local clock, and that clock's `offset` from UTC.

    The offset is zero where the table does not show it.
    """

    columns: list[Column]
    wall: Floats
    offset: Floats
    ending: bool  # whether each stamp is the end of its period
    dated: bool
    doubtful: bool = False  # whether day and month could be exchanged
    length: float | None = None  # of a period, where the stamps state it and not only their spacing


def row_labels(stamps: Stamps | None, time_columns: list[Column], rows: np.ndarray) -> list[str]:
    """The time as the file gives it; a calendar in several columns is joined into one stamp."""
    usual = [column for column in time_columns if heading(column.name) in LABELS]
    label_columns = stamps.columns if stamps else []
    if stamps and any(heading(column.name) == "month" for column in label_columns):
        return [
            text.replace("T", " ")
            for text in np.datetime_as_string(
                stamps.wall[rows].astype("datetime64[s]"), "m"
            ).tolist()
        ]
    if all(heading(column.name) in LABELS for column in label_columns):
        label_columns = usual or time_columns[:1]
    if not label_columns:
        return [str(row) for row in range(len(rows))]

    def texts(column: Column) -> list[str]:
        cells = map(column.values.__getitem__, column.codes[rows].tolist())
        return [c if type(c) is str else "" if c is None else as_id(c) or str(c) for c in cells]

    if len(label_columns) == 1:
        return texts(label_columns[0])
    return [" ".join(filter(None, row)) for row in zip(*map(texts, label_columns))]

"""A further table over time, such as a profile, which must keep to the grid's periods."""

from typing import Any

import numpy as np

from market_sim.errors import InputError
from market_sim.formats.tables.moments import DAY, HOUR
from market_sim.formats.tables.names import Names
from market_sim.formats.tables.reader import Reader
from market_sim.formats.tables.series import Series, read_series
from market_sim.formats.tables.spacing import duration
from market_sim.formats.tables.stamps import SETTLE_LENGTH
from market_sim.formats.tables.timeline import BY_DEFAULT, BY_STAMPS, Timeline


def read_in_step(
    reader: Reader, key: str, given: Any, names: Names, grid: Timeline, alone: bool = False
) -> Series:
    """If the grid's periods are 1 h only by default, this table's stamps must agree with that."""
    is_settled = grid.basis != BY_DEFAULT or reader.files.as_format_2
    series = read_series(
        reader, key, given, names, grid.period_hours if is_settled else None, alone
    )
    _check_times(series, grid)
    its_time = series.time
    if its_time.basis == BY_STAMPS and its_time.period_hours != grid.period_hours:
        length = duration(its_time.period_hours * HOUR)
        cause = f"its periods are {length} long, but grid.hours does not say so of its own"
        raise InputError(f"{series.label}: {cause}; {SETTLE_LENGTH}")
    return series


def _check_times(series: Series, grid: Timeline) -> None:
    """A table needs a row for each period, and its times, if it has any, must be theirs."""
    its_time, labels = series.time, grid.labels
    if len(its_time.labels) != len(labels):
        cause = f"has {len(its_time.labels):,} rows; it needs {len(labels):,}, one for each period"
        raise InputError(f"{series.label}: {cause}")
    only_numbered = labels == tuple(map(str, range(len(labels))))
    if its_time.begins is not None and grid.begins is not None:
        apart = its_time.begins - grid.begins
        differs = (apart if its_time.dated and grid.dated else apart % DAY) != 0
    elif (
        its_time.begins is None and grid.begins is None and its_time.labelled and not only_numbered
    ):
        differs = np.not_equal(its_time.labels, labels)
    else:
        return
    if differs.any():
        row = int(np.argmax(differs))
        cause = f'its period {row + 1} is "{its_time.labels[row]}", not "{labels[row]}"'
        raise InputError(f"{series.label}: {cause}")

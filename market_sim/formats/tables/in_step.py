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
    """Where the grid's 1 h is only the default, this table's times must not gainsay it."""
    is_settled = grid.basis != BY_DEFAULT or reader.files.as_format_2
    series = read_series(
        reader, key, given, names, grid.period_hours if is_settled else None, alone
    )
    _check_times(series, grid)
    own = series.time
    if own.basis == BY_STAMPS and own.period_hours != grid.period_hours:
        length = duration(own.period_hours * HOUR)
        cause = f"its periods are {length} long, but grid.hours does not say so of its own"
        raise InputError(f"{series.label}: {cause}; {SETTLE_LENGTH}")
    return series


def _check_times(series: Series, grid: Timeline) -> None:
    """A table needs a row for each period, and its times, if it has any, must be theirs."""
    own, labels = series.time, grid.labels
    if len(own.labels) != len(labels):
        cause = f"has {len(own.labels):,} rows; it needs {len(labels):,}, one for each period"
        raise InputError(f"{series.label}: {cause}")
    only_numbered = labels == tuple(map(str, range(len(labels))))
    if own.begins is not None and grid.begins is not None:
        apart = own.begins - grid.begins
        differs = (apart if own.dated and grid.dated else apart % DAY) != 0
    elif own.begins is None and grid.begins is None and own.labelled and not only_numbered:
        differs = np.not_equal(own.labels, labels)
    else:
        return
    for row in np.flatnonzero(differs)[:1]:
        cause = f'its period {row + 1} is "{own.labels[row]}", not "{labels[row]}"'
        raise InputError(f"{series.label}: {cause}")

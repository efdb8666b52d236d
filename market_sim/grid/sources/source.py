"""What a file or a data set gives of a grid."""

from dataclasses import dataclass, field

from market_sim.formats.tables.table import Table
from market_sim.grid.devices import Links, Storage
from market_sim.grid.periods import Periods


@dataclass(frozen=True, eq=False)
class GridSource:
    """The scenario's scales and carbon price are still to be applied, to `periods` too."""

    buses: Table
    generators: Table
    lines: Table
    links: Links = field(default_factory=Links.of)
    storage: Storage = field(default_factory=Storage.of)
    periods: Periods | None = None
    notes: tuple[str, ...] = ()  # what whoever reads a result must know of how it was read

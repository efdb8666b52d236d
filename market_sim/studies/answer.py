"""What the answers to a study's question have in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from market_sim._types import Floats
from market_sim.formats import markup
from market_sim.formats.frames import Frame
from market_sim.formats.strict_json import plain
from market_sim.results.verdicts import Standing
from market_sim.scenarios.market import Market

if TYPE_CHECKING:
    import pandas as pd

MODES = ("fixed", "flexible")  # the flexible loads, held and free to move
HELD_LOADS = (
    "The equilibrium is not unique: loads or storage could be used otherwise at no cost. The fixed "
    "figures hold what `run` reports, and another equilibrium may give other ones."
)


class ByBus(NamedTuple):
    """What an answer's map shows."""

    title: str
    unit: str
    values: Floats
    decimals: int


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    market: Market
    standing: Standing

    kind: ClassVar[str]

    @property
    def status(self) -> str:
        return self.standing.status

    @property
    def passed(self) -> bool:
        return self.standing.sound

    @property
    def summary(self) -> list[str]:
        """A few sentences; the first is the headline."""
        raise NotImplementedError

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        return {name: frame.to_pandas() for name, frame in self.frames().items()}

    def frames(self) -> dict[str, Frame]:
        raise NotImplementedError

    def by_bus(self) -> ByBus | None:
        return None

    def json_fields(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        about = {
            "scenario": self.market.name,
            "status": self.status,
            "check": {"passed": self.passed},
        }
        return plain({**about, "summary": self.summary, **self.json_fields()})

    def __repr__(self) -> str:
        return f"<{self.kind.capitalize()} of {self.market.name!r}: {self.summary[0]:.120}>"

    def _repr_html_(self) -> str:
        tables = [markup.frame(table, 12) for table in self.tables.values()][:1]
        return markup.card(self.market.name, {}, *map(markup.paragraph, self.summary), *tables)

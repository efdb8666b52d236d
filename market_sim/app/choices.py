"""The scenarios on offer, and what the class has set."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from market_sim.loads.system import Knob
from market_sim.results.settings import LearningSettings
from market_sim.scenarios.kinds import Kinds
from market_sim.scenarios.loading import rebuild
from market_sim.scenarios.market import Market, Source

LEARNERS = "learners"  # offered beside the update rules

_USUAL = LearningSettings()


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The page opens with the first."""

    sources: Mapping[str, Source]
    kinds: Kinds
    _knobs: dict[str, list[tuple[str, Knob]]] = field(default_factory=dict)

    def knobs(self, scenario: str) -> list[tuple[str, Knob]]:
        """With the name of each one's system."""
        if scenario not in self._knobs:
            systems = rebuild(self.sources[scenario], {}, self.kinds).loads.items()
            self._knobs[scenario] = [(name, knob) for name, own in systems for knob in own.knobs()]
        return self._knobs[scenario]


@dataclass(frozen=True)
class Choice:
    catalogue: Catalogue
    scenario: str
    update: str = "damped"
    step: float = 0.5
    dispersion: float = _USUAL.dispersion
    memory: float = _USUAL.memory
    line_percent: float = 100
    moved_knobs: tuple[tuple[int, float], ...] = ()  # the knobs that have moved, by number

    def market(self) -> Market:
        source, knobs = self.catalogue.sources[self.scenario], self.catalogue.knobs(self.scenario)
        scale = source.document["grid"].get("limit_scale", 1)
        overrides = {"grid.limit_scale": scale * self.line_percent / 100}
        for number, value in self.moved_knobs:
            name, knob = knobs[number]
            overrides[f'loads."{name}".{knob.key}'] = value
        return rebuild(source, overrides, self.catalogue.kinds)

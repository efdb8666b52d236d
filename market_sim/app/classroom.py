"""The model behind the live page: a market under the class's settings, a round at a time."""

import io
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mesa

from market_sim.clearing.simulation import Simulation, clear
from market_sim.errors import InputError
from market_sim.results.result import Result
from market_sim.scenarios.kinds import Kinds
from market_sim.scenarios.loading import rebuild
from market_sim.scenarios.market import Market, Source
from market_sim.viz.animation import Stage

_MOST_ROUNDS = 200
_drawing = threading.Lock()  # matplotlib's text layout is not safe across threads


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The scenarios on offer; the page opens with the first."""

    sources: Mapping[str, Source]
    kinds: Kinds

    def energies(self, scenario: str, kind: str) -> dict[str, float]:
        """The kWh of each of a scenario's systems of one kind."""
        loads = self.sources[scenario].document.get("loads", {})
        return {name: keys["energy_kwh"] for name, keys in loads.items() if keys["kind"] == kind}

    def opening(self, scenario: str, update: str = "damped", step: float = 0.5) -> "Choice":
        charging, job = (
            next(iter(self.energies(scenario, kind).values()), 0) for kind in ("ev", "datacenter")
        )
        return Choice(self, scenario, update, step, charging, job, 100)


@dataclass(frozen=True)
class Choice:
    catalogue: Catalogue
    scenario: str
    update: str
    step: float
    charging_kwh: float
    job_kwh: float
    line_percent: float

    def market(self) -> Market:
        """A slider sets the first system of its kind, and moves the others in proportion."""
        source = self.catalogue.sources[self.scenario]
        scale = source.document["grid"].get("limit_scale", 1)
        overrides = {"grid.limit_scale": scale * self.line_percent / 100}
        for kind, wanted in (("ev", self.charging_kwh), ("datacenter", self.job_kwh)):
            energies = self.catalogue.energies(self.scenario, kind)
            first = next(iter(energies.values()), 0)
            for name, own in energies.items():
                overrides[f'loads."{name}".energy_kwh'] = wanted * (own / first if first else 1)
        return rebuild(source, overrides, self.catalogue.kinds)


class Classroom(mesa.Model):
    """`problem` says why there is nothing to play, if that is so."""

    def __init__(self, choice: Choice) -> None:
        super().__init__(rng=0)
        self.problem = ""
        self.result: Result | None = None
        self._playing = threading.Lock()
        try:
            whole, self._stage = _rehearsal(choice)
            self._simulation = Simulation(whole.market, **_settings(choice))
        except InputError as error:
            self.problem = str(error)
        else:
            if whole.status == "infeasible":
                self.problem = f"Infeasible. {whole.message}"
            else:
                self.result = self._simulation.result()
        self.running = not self.problem

    def step(self) -> None:
        with self._playing:
            if self.running:
                self._simulation.step()
                self.result, self.running = self._simulation.result(), self._simulation.running

    def picture(self, result: Result) -> bytes:
        """The present round, as a PNG file."""
        buffer = io.BytesIO()
        with _drawing:
            self._stage.frame(result, result.rounds).save(buffer, "PNG", compress_level=1)
        return buffer.getvalue()


def _settings(choice: Choice) -> dict[str, Any]:
    return {"update": choice.update, "step": choice.step, "max_rounds": _MOST_ROUNDS}


@lru_cache(maxsize=16)
def _rehearsal(choice: Choice) -> tuple[Result, Stage]:
    """The whole run, played once in advance so that the axes hold still."""
    whole = clear(choice.market(), check="certificate", **_settings(choice))
    stage = Stage(whole, 100)
    if whole.rounds:
        with _drawing:
            stage.frame(whole, 1)  # draws the scales now, so that the first step is as quick as any
    return whole, stage

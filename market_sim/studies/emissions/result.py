"""What a market emits, for whom, and what one more MWh would add."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from market_sim._types import Floats
from market_sim.errors import listing
from market_sim.formats.frames import Frame
from market_sim.studies.answer import MODES, Answer, ByBus
from market_sim.studies.ranges import Range

CAUSES = {1: "more load is infeasible", 2: "not unique"}
_RATE = dict.fromkeys(MODES, "t/MWh")


@dataclass(frozen=True, eq=False, repr=False)
class Emissions(Answer):
    """`by_period` has tonnes for each MWh by mode, period and bus; where that is NaN, `causes`
    has the reason's number."""

    total_t: float = float("nan")
    shares_t: dict[str, float] = field(default_factory=dict)
    by_period: Floats = field(default_factory=lambda: np.empty((2, 0, 0)))
    causes: np.ndarray = field(default_factory=lambda: np.empty((2, 0, 0)))
    notes: tuple[str, ...] = ()
    range_t: Range = field(default_factory=Range)  # of the total, over all equilibria
    loads_unique: bool = True

    kind = "emissions"

    @property
    def marginal(self) -> dict[str, dict[str, float]]:
        """By bus and mode; over many periods, the mean of those that have a value."""
        return self._by_bus(self._means())

    @property
    def summary(self) -> list[str]:
        if not self.passed:
            return [f"No emissions were found: {self.standing.words}"]
        if not self.market.grid.generators.emission.any():
            return ["No generator has an emission rate; give them one with `emission`."]
        shares = listing((f"{name} {tonnes:,.1f} t" for name, tonnes in self.shares_t.items()), 8)
        said = [
            f"The market emits {self.total_t:,.1f} t.",
            f"By their share of each period's load, that is: {shares}.",
        ]
        if self.range_t.is_open:
            possible = self.range_t.words(lambda tonnes: f"{tonnes:,.1f} t")
            said.insert(
                1,
                f"That is not unique: equally cheap equilibria emit {possible}. The figure is for "
                "the loads that `run` reports, and the cleanest of their cheapest dispatches.",
            )
        for words, own in zip(("with flexible loads held", "once they adjust"), self._means()):
            if np.isfinite(own).any():
                (low, cleanest), (high, dirtiest) = (
                    (own[bus], self.market.buses[bus])
                    for bus in (np.nanargmin(own), np.nanargmax(own))
                )
                spread = (
                    f"{low:z.3f} t"
                    if high - low < 5e-4
                    else f"from {low:z.3f} t at bus {cleanest} to {high:z.3f} t at bus {dirtiest}"
                )
                said.append(
                    f"One more MWh adds {spread}" + f", {words}" * bool(self.market.loads) + "."
                )
            if not self.market.loads:
                break
        for number, cause in CAUSES.items():
            if (hit := (self.causes == number).any(axis=0)).any():
                buses = listing(self.market.buses[bus] for bus in np.flatnonzero(hit.any(axis=0)))
                when = f", in {hit.any(axis=1).sum():,} of the periods" * bool(self.market.hours)
                said.append(f"There is no value at bus {buses}{when}: {cause}.")
        return [*said, *self.notes]

    def frames(self) -> dict[str, Frame]:
        if not self.passed:
            return {}
        buses, hours = self.market.buses, self.market.hours
        frames = {
            "marginal": Frame({"bus": buses}, dict(zip(MODES, self._means())), _RATE),
            "shares": Frame(
                {"load": list(self.shares_t)}, {"emissions_t": np.array([*self.shares_t.values()])}
            ),
        }
        if hours:
            nodes = {"hour": [hour for hour in hours for _ in buses], "bus": buses * len(hours)}
            frames["marginal_by_hour"] = Frame(
                nodes, dict(zip(MODES, self.by_period.reshape(2, -1))), _RATE
            )
        return frames

    def by_bus(self) -> ByBus | None:
        return (
            ByBus("Marginal emissions, once flexible loads adjust", "t/MWh", self._means()[1], 3)
            if self.passed
            else None
        )

    def json_fields(self) -> dict[str, Any]:
        buses, hours = self.market.buses, self.market.hours
        undefined = [
            {
                "bus": buses[bus],
                **({"hour": hours[period]} if hours else {}),
                "mode": MODES[mode],
                "cause": CAUSES[int(self.causes[mode, period, bus])],
            }
            for mode, period, bus in np.argwhere(self.causes).tolist()
        ]
        found = {
            "total_t": self.total_t,
            "total_range_t": list(self.range_t),
            "loads_unique": self.loads_unique,
            "shares_t": self.shares_t,
            "marginal": self.marginal,
            "undefined": undefined,
            "notes": self.notes,
        }
        each = zip(hours, self.by_period.transpose(1, 0, 2))
        return found | (
            {"hours": [{"hour": hour, "marginal": self._by_bus(own)} for hour, own in each]}
            if hours
            else {}
        )

    def _means(self) -> Floats:
        known = np.isfinite(self.by_period) * self.market.lengths[: self.by_period.shape[1], None]
        with np.errstate(invalid="ignore"):
            return (np.nan_to_num(self.by_period) * known).sum(axis=1) / known.sum(axis=1)

    def _by_bus(self, values: Floats) -> dict[str, dict[str, float]]:
        return {
            bus: dict(zip(MODES, own)) for bus, own in zip(self.market.buses, values.T.tolist())
        }

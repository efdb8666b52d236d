"""Days of learning, beside the equilibrium. Means and spreads are over the later half."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.formats.frames import Frame
from market_sim.formats.numerals import dollars
from market_sim.results.result import Result
from market_sim.results.settings import LearningSettings
from market_sim.studies.answer import Answer, ByBus

if TYPE_CHECKING:
    import pandas as pd

_PRICE = "$/MWh"


class Days(NamedTuple):
    """A row for each day. Prices are by period and bus, and loads are stacked."""

    lmp: Floats
    load: Floats
    generation_cost: Floats
    social_cost: Floats  # with what was shed, at the value of lost load
    shed_mwh: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Learning(Answer):
    settings: LearningSettings
    days: Days
    equilibrium: Result

    kind = "learning"

    @property
    def status(self) -> str:
        return "simulated"

    @property
    def history(self) -> "pd.DataFrame":
        return self.frames()["history"].to_pandas()

    @property
    def mean_load_mw(self) -> dict[str, dict[str, float]]:
        return {
            name: dict(
                zip(system.buses, self.load_of(name, self._later.load).mean(axis=0).tolist())
            )
            for name, system in self.market.loads.items()
        }

    @property
    def price_spread(self) -> dict[str, float]:
        """By bus, the standard deviation of its price from day to day."""
        return self._by_bus(self._later.lmp.std(axis=0))

    @property
    def load_spread_mw(self) -> float:
        """The largest standard deviation of a system's load at a bus."""
        return float(self._later.load.std(axis=0).max(initial=0.0))

    @property
    def distance(self) -> dict[str, float]:
        """Of the mean prices and loads from the equilibrium: the largest gap over the largest."""
        load = self.target[1]
        gap = np.abs(self._later.load.mean(axis=0) - load).max(initial=0.0)
        return {
            "price": float(self._price_distance(self._later.lmp.mean(axis=0))),
            "load": float(gap / (largest(np.nan_to_num(load)) or 1.0)),
        }

    @property
    def generation_cost(self) -> float:
        return float(self._later.generation_cost.mean())

    @property
    def social_cost(self) -> float:
        return float(self._later.social_cost.mean())

    @property
    def excess_cost(self) -> float:
        """The mean social cost less the equilibrium's."""
        if not self.has_target or self._sheds_too_cheaply:
            return np.nan
        return self.social_cost - self.equilibrium.social_cost

    @property
    def has_target(self) -> bool:
        return self.equilibrium.converged and self.equilibrium.check.passed

    @cached_property
    def target(self) -> tuple[Floats, Floats]:
        """The equilibrium's prices and loads; NaN if it was not found."""
        if not self.has_target:
            return np.nan * self.days.lmp[0], np.nan * self.days.load[0]
        return self.equilibrium.solved().dispatch.lmp, self.equilibrium.solved().stacked_load()

    @property
    def daily_distance(self) -> Floats:
        return self._price_distance(self.days.lmp)

    @property
    def summary(self) -> list[str]:
        count, spread = len(self._later.lmp), self.price_spread
        bus, shedding = max(spread, key=spread.__getitem__), int((self.days.shed_mwh > 0).sum())
        swing = f"The standard deviation of prices is up to ${spread[bus]:,.2f}/MWh, at bus {bus}."
        if spread[bus] < 0.005:
            swing = "Prices hardly change from day to day."
        later = f"Over the last {count:,} of {self.settings.days:,} days"
        price, load = self.distance.values()
        near = f"{later}, mean prices are up to {price:.1%} from the equilibrium's"
        said = [near + f", and mean loads {load:.1%}" * bool(self.market.loads) + ".", swing]
        if not self.has_target:
            said = [
                f"{later}, there is no equilibrium to compare prices with.",
                swing,
                f"{self.equilibrium.headline}. {self.equilibrium.message}",
            ]
        if np.isfinite(excess := self.excess_cost):
            than = "more" if excess >= 0 else "less"
            said.append(
                f"A day costs society {dollars(abs(excess))} {than} than at the equilibrium."
            )
        if shedding:
            lost = self.settings.value_of_lost_load
            said.append(
                f"Load was shed or spilled on {shedding:,} of all the days, at ${lost:,.0f}/MWh."
            )
        if self._sheds_too_cheaply:
            said.append(
                "The equilibrium pays higher prices than that to serve all load, so the costs "
                "cannot be compared; raise value_of_lost_load."
            )
        return said

    def load_of(self, name: str, stacked: Floats) -> Floats:
        """By the system's buses: the mean over the periods."""
        return self.over_periods(stacked[..., self.equilibrium.market.layout.parts[name]])

    def over_periods(self, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], len(self.market.lengths), -1).mean(axis=-2)

    def frames(self) -> dict[str, Frame]:
        market, later, (lmp, load) = self.market, self._later, self.target
        prices = {
            "mean_lmp": later.lmp.mean(axis=0),
            "spread": later.lmp.std(axis=0),
            "equilibrium_lmp": lmp,
        }
        pairs = [(name, bus) for name, own in market.loads.items() for bus in own.buses]
        loads = {
            key: np.concatenate([[], *(self.load_of(name, own) for name in market.loads)])
            for key, own in (("mean_mw", later.load.mean(axis=0)), ("equilibrium_mw", load))
        }
        history = self._totals | dict(
            zip((f"lmp.{bus}" for bus in market.buses), self.over_periods(self.days.lmp).T)
        )
        for name, system in market.loads.items():
            history |= dict(
                zip(
                    (f"load.{name}.{bus}" for bus in system.buses),
                    self.load_of(name, self.days.load).T,
                )
            )
        frames = {
            "prices": Frame(
                {"bus": market.buses},
                {key: self.over_periods(own) for key, own in prices.items()},
                dict.fromkeys(prices, _PRICE),
            ),
            "loads": Frame(
                {"system": [name for name, _ in pairs], "bus": [bus for _, bus in pairs]}, loads
            ),
            "history": Frame(
                {"day": range(1, self.settings.days + 1)},
                history,
                {"generation_cost": "$", "social_cost": "$"},
            ),
        }
        if market.hours:
            nodes = {
                "hour": [hour for hour in market.hours for _ in market.buses],
                "bus": market.buses * len(market.hours),
            }
            frames["prices_by_hour"] = Frame(nodes, prices, dict.fromkeys(prices, _PRICE))
        return frames

    def by_bus(self) -> ByBus | None:
        spread = np.array([*self.price_spread.values()])
        return (
            ByBus("The swing of prices from day to day", _PRICE, spread, 2)
            if len(spread) > 2
            else None
        )

    def json_fields(self) -> dict[str, Any]:
        found, systems = self.equilibrium, self.market.loads.items()
        history = [
            {"day": day + 1, **{key: own[day] for key, own in self._totals.items()}}
            | {
                "lmp": self._by_bus(lmp),
                "load_mw": {
                    name: dict(zip(own.buses, self.load_of(name, load))) for name, own in systems
                },
            }
            for day, (lmp, load) in enumerate(zip(self.days.lmp, self.days.load))
        ]
        keys = (
            "mean_load_mw",
            "price_spread",
            "load_spread_mw",
            "distance",
            "generation_cost",
            "social_cost",
            "excess_cost",
        )
        return {
            **self.settings.model_dump(),
            **{key: getattr(self, key) for key in keys},
            "mean_lmp": self._by_bus(self._later.lmp.mean(axis=0)),
            "equilibrium": {
                "check": {"passed": found.check.passed},
                **{
                    key: getattr(found, key) for key in ("status", "generation_cost", "social_cost")
                },
            },
            "history": history,
        }

    def to_dict(self) -> dict[str, Any]:
        """Days of learning have no check to pass."""
        return {key: own for key, own in super().to_dict().items() if key != "check"}

    @property
    def _sheds_too_cheaply(self) -> bool:
        highest_price = largest(np.nan_to_num(self.target[0]))
        return bool(self._later.shed_mwh.any()) and highest_price > self.settings.value_of_lost_load

    @cached_property
    def _later(self) -> Days:
        return Days(*(own[len(own) // 2 :] for own in self.days))

    @cached_property
    def _totals(self) -> dict[str, Floats]:
        costs = {
            key: getattr(self.days, key) for key in ("generation_cost", "social_cost", "shed_mwh")
        }
        return costs | {"price_distance": self.daily_distance}

    def _price_distance(self, lmp: Floats) -> Floats:
        window, target = self.equilibrium.market, self.target[0]
        return np.abs(lmp - target)[..., window.priced].max(axis=-1) / window.grid.price_scale(
            np.nan_to_num(target)
        )

    def _by_bus(self, by_node: Floats) -> dict[str, float]:
        return dict(zip(self.market.buses, self.over_periods(by_node).tolist()))

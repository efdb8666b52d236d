"""What one load system costs everyone else."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from market_sim._types import Floats
from market_sim.formats.frames import Frame
from market_sim.formats.numerals import dollars
from market_sim.results.verdicts import Standing
from market_sim.studies.answer import Answer, ByBus
from market_sim.studies.ranges import Range

_WORDS = {
    "without": "Without it",
    "price_blind": "With it price-blind",
    "equilibrium": "At the equilibrium",
}
_TOTALS = {"generation_cost": "$", "emissions_t": "t", "congestion_rent": "$"}


@dataclass(frozen=True, eq=False)
class Case:
    """Over the whole horizon; NaN unless it converged. `loads` has each system's `payment`,
    `disutility` and `cost`, their sum. `ranges` has the least and the most of a total, over all the
    equilibria of this case."""

    standing: Standing
    generation_cost: float
    emissions_t: float
    congestion_rent: float
    stationary_bill: Floats  # by bus
    mean_lmp: Floats
    loads: dict[str, dict[str, float]]
    prices_unique: bool = True
    ranges: dict[str, Range] = field(default_factory=dict)

    @property
    def status(self) -> str:
        return self.standing.status

    def others(self, name: str) -> float:
        """What all other loads pay and suffer, without any disutility that is not stated."""
        systems = (own for other, own in self.loads.items() if other != name)
        return float(
            self.stationary_bill.sum()
            + sum(own["payment"] + np.nan_to_num(own["disutility"]) for own in systems)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Impact(Answer):
    of: str
    flat_price: float
    without: Case
    price_blind: Case
    equilibrium: Case

    kind = "impact"

    @property
    def cases(self) -> dict[str, Case]:
        return {name: getattr(self, name) for name in _WORDS}

    @property
    def summary(self) -> list[str]:
        name, without, blind, found = self.of, self.without, self.price_blind, self.equilibrium
        failures = [
            f"{_WORDS[key]}: {case.standing.words}"
            for key, case in self.cases.items()
            if not case.standing.sound
        ]
        said = []
        if without.standing.sound and found.standing.sound:
            bill = found.stationary_bill.sum() - without.stationary_bill.sum()
            others = found.others(name) - without.others(name)
            generation = found.generation_cost - without.generation_cost
            said += [
                f"With {name}, the other loads' costs {_change(others)}.",
                f"The stationary load's bills {_change(bill)}, "
                f"and generation costs {_change(generation)}.",
            ]
            if found.emissions_t or without.emissions_t:
                said.append(
                    f"Emissions change by {found.emissions_t - without.emissions_t:+z,.1f} t."
                )
        if blind.standing.sound and found.standing.sound:
            generation = found.generation_cost - blind.generation_cost
            others = found.others(name) - blind.others(name)
            said.append(
                f"Against one flat price of {dollars(self.flat_price)}/MWh, its flexibility makes "
                f"generation costs {_change(generation)}, "
                f"and the other loads' costs {_change(others)}."
            )
        return [*said, *self._doubts(), *failures]

    def _doubts(self) -> list[str]:
        """What depends on which of a case's equilibria is taken."""

        def spans(total: str, amount: Callable[[float], str]) -> str:
            ranges = ((key, case.ranges.get(total, Range())) for key, case in self.cases.items())
            return "; ".join(
                f"{own.words(amount)} {_WORDS[key].lower()}" for key, own in ranges if own.is_open
            )

        doubts = [
            f"{_WORDS[key]}, a limit is exactly reached, so prices and bills are not unique."
            for key, case in self.cases.items()
            if not case.prices_unique
        ]
        if bills := spans("stationary_bill", dollars):
            doubts.append(f"The stationary load could pay {bills}.")
        if costs := spans("generation_cost", dollars):
            doubts.append(f"The generation cost is not unique, and could be {costs}.")
        if tonnes := spans("emissions_t", lambda tonnes: f"{tonnes:,.1f} t"):
            doubts.append(
                f"Emissions are not unique, and could be {tonnes}. Each case counts its least."
            )
        return doubts

    def frames(self) -> dict[str, Frame]:
        cases, buses = self.cases, {"bus": self.market.buses}
        totals = {key: np.array([getattr(case, key) for case in cases.values()]) for key in _TOTALS}
        totals["stationary_bill"] = np.array(
            [case.stationary_bill.sum() for case in cases.values()]
        )
        systems = {
            key: np.array(
                [case.loads.get(name, {}).get("cost", np.nan) for name in self.market.loads]
            )
            for key, case in cases.items()
        }
        return {
            "cases": Frame(
                {"case": list(cases)},
                {"status": [case.status for case in cases.values()], **totals},
                _TOTALS | {"stationary_bill": "$"},
            ),
            "stationary_bill": Frame(
                buses,
                {key: case.stationary_bill for key, case in cases.items()},
                dict.fromkeys(cases, "$"),
            ),
            "mean_lmp": Frame(
                buses,
                {key: case.mean_lmp for key, case in cases.items()},
                dict.fromkeys(cases, "$/MWh"),
            ),
            "system_costs": Frame(
                {"system": list(self.market.loads)}, systems, dict.fromkeys(cases, "$")
            ),
        }

    def by_bus(self) -> ByBus:
        return ByBus(
            f"What {self.of} adds to the mean price",
            "$/MWh",
            self.equilibrium.mean_lmp - self.without.mean_lmp,
            2,
        )

    def json_fields(self) -> dict[str, Any]:
        def described(case: Case) -> dict[str, Any]:
            return {
                "status": case.status,
                "message": case.standing.message,
                "check": {"passed": case.standing.passed},
                **{key: getattr(case, key) for key in _TOTALS},
                **{
                    key: dict(zip(self.market.buses, getattr(case, key)))
                    for key in ("stationary_bill", "mean_lmp")
                },
                "loads": case.loads,
                "prices_unique": case.prices_unique,
                "ranges": {key: list(own) for key, own in case.ranges.items()},
            }

        return {
            "of": self.of,
            "flat_price": self.flat_price,
            **{key: described(case) for key, case in self.cases.items()},
        }


def _change(amount: float) -> str:
    return (
        "stay the same"
        if abs(amount) < 0.005
        else f"{'rise' if amount > 0 else 'fall'} by {dollars(abs(amount))}"
    )

"""The immutable result of a run, or of a central program."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from market_sim._reductions import totals
from market_sim._types import Floats
from market_sim.errors import InputError, listing
from market_sim.formats import markup
from market_sim.formats.frames import Frame
from market_sim.formats.numerals import dollars
from market_sim.formats.strict_json import plain
from market_sim.grid.dispatch import Dispatch
from market_sim.loads.protocol import Response
from market_sim.loads.strategic import Strategic
from market_sim.results.global_constraints import Usage, usage_frame, usages
from market_sim.results.history import History
from market_sim.results.settings import Settings
from market_sim.results.verdicts import Check, Shortfall, Stop
from market_sim.scenarios.market import Market

if TYPE_CHECKING:
    import pandas as pd

_UNITS = {
    **dict.fromkeys(("lmp", "energy", "congestion", "shadow_price"), "$/MWh"),
    **dict.fromkeys(("revenue", "cost", "profit"), "$"),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """A candidate equilibrium: the operator's dispatch and every system's decisions."""

    dispatch: Dispatch
    responses: Mapping[str, Response]

    def stacked_load(self) -> Floats:
        return np.concatenate([[], *(response.load_mw for response in self.responses.values())])

    def flexible_load(self, market: Market) -> Floats:
        """By bus, summed over the systems."""
        return totals(market.layout.bus, self.stacked_load(), len(market.buses))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Prices, flows, loads and costs, with the verdict on them.

    A run that did not converge holds its last round. Money is for the whole period.
    An infeasible market has empty tables, NaN costs and a `shortfall`. What docs/api.md
    does not name is internal.

    Attributes:
        method: The update rule, or `central equilibrium`, `central welfare` or `dispatch`.
        settings: The loop's settings; None where no loop ran.
    """

    market: Market
    method: str
    stop: Stop
    record: History
    outcome: Outcome | None = None
    settings: Settings | None = None
    check: Check = field(default_factory=Check)
    shortfall: Shortfall | None = None
    seconds: float = 0.0

    def __post_init__(self) -> None:
        """A market built from its scenario lacks the price slopes that the run found."""
        for name, system in self.market.having(Strategic).items():
            if self.outcome and system.awaits_slopes:
                found = system.with_slopes_of(self.outcome.responses[name])
                market = replace(self.market, loads={**self.market.loads, name: found})
                object.__setattr__(self, "market", market)

    @property
    def status(self) -> str:
        """`converged`, `not_converged` or `infeasible`."""
        return self.reason if self.reason in ("converged", "infeasible") else "not_converged"

    @property
    def converged(self) -> bool:
        return self.reason == "converged"

    @property
    def reason(self) -> str:
        """The status, with `not_converged` told apart; docs/model.md lists the values."""
        return self.stop.reason

    @property
    def period(self) -> int | None:
        """The length of the cycle, if the run cycled."""
        return self.stop.period

    @property
    def rounds(self) -> int:
        return len(self.record)

    @property
    def headline(self) -> str:
        """The verdict in a few words."""
        rounds = f"{self.rounds} round{'s' * (self.rounds != 1)}"
        if self.converged:
            done = f"Converged in {rounds}" if self.settings else "Solved"
            return done if self.check.passed else f"{done}, but the check failed"
        if self.stop.unlimited:
            return "No equilibrium: demand has no limit"
        return {
            "infeasible": "Infeasible",
            "skipped": "Not cleared",
            "running": f"Not converged yet, after {rounds}",
            "cycling": f"Not converged: cycling with period {self.period}",
            "diverged": f"Not converged: diverging after {rounds}",
            "out_of_rounds": f"Not converged in {rounds}",
            "shedding": "Not converged: load is being shed",
        }.get(self.reason, "Not converged: a solver failed")

    @property
    def message(self) -> str:
        """The verdict's cause, in plain words."""
        return self.stop.message

    @property
    def history(self) -> "pd.DataFrame":
        """One row a round."""
        return self.record.frame()

    @property
    def generation_cost(self) -> float:
        if self.outcome is None:
            return math.nan
        return self.market.period_hours * self.outcome.dispatch.cost(self.market.grid)

    @property
    def social_cost(self) -> float:
        """Generation cost plus every system's disutility."""
        return self.generation_cost + sum(load.disutility for load in self.loads.values())

    @property
    def loads(self) -> dict[str, Response]:
        """Each system's response, with its `disutility`, `load_mw` and `details`."""
        hours, responses = self.market.period_hours, self.outcome.responses if self.outcome else {}
        return {
            name: replace(own, disutility=hours * own.disutility, potential=hours * own.potential)
            for name, own in responses.items()
        }

    @property
    def lmp(self) -> "pd.Series":
        """The price at each bus, in $/MWh."""
        return self.buses["lmp"]

    @property
    def buses(self) -> "pd.DataFrame":
        """Prices, split into energy (the reference bus's price) and congestion, and loads."""
        columns = ("lmp", "energy", "congestion", "stationary_mw", "flexible_mw")
        return self._frame("bus", self.market.buses, columns)

    @property
    def lines(self) -> "pd.DataFrame":
        """Flows, and what one more MW of each line's limit would save."""
        return self._frame("line", self.market.grid.lines.names, ("flow_mw", "shadow_price"))

    @property
    def generators(self) -> "pd.DataFrame":
        """Output, revenue, cost with carbon, profit and emissions."""
        columns = ("bus", "generation_mw", "revenue", "cost", "profit", "emissions_t")
        return self._frame("generator", self.market.grid.generators.names, columns)

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """`buses`, `lines`, `generators`, and each system's own as `NAME.TABLE`.

        A table's `attrs["units"]` has its columns' units.
        """
        grid = {"buses": self.buses, "lines": self.lines, "generators": self.generators}
        return (
            grid
            | {name: frame.to_pandas() for name, frame in self.device_frames.items()}
            | {
                f"{name}.{key}": frame.to_pandas()
                for name in self.loads
                for key, frame in self.frames_of(name).items()
            }
        )

    @property
    def device_frames(self) -> dict[str, Frame]:
        grid, hours, frames = self.market.grid, self.market.period_hours, {}
        if self.outcome and grid.storage.names:
            dispatch, bus = self.outcome.dispatch, grid.storage.bus
            net = dispatch.discharge - dispatch.charge
            columns = {
                "bus": np.array(grid.buses)[bus],
                "charge_mw": dispatch.charge - np.minimum(dispatch.discharge, 0.0),
                "discharge_mw": np.maximum(dispatch.discharge, 0.0),
                "stored_mwh": dispatch.stored,
                "revenue": hours * dispatch.lmp[bus] * net,
                "cost": hours * dispatch.storage_costs(grid),
            }
            frames["storage"] = Frame(
                {"storage": grid.storage.names}, columns, {"revenue": "$", "cost": "$"}
            )
        if self.outcome and grid.links.names:
            dispatch = self.outcome.dispatch
            columns = {"flow_mw": dispatch.transfer, "rent": hours * dispatch.link_rent(grid)}
            frames["hvdc"] = Frame({"link": grid.links.names}, columns, {"rent": "$"})
        if self.global_constraints:
            frames["global_constraints"] = usage_frame(self.global_constraints)
        return frames

    @property
    def global_constraints(self) -> tuple[Usage, ...]:
        return usages(self.market.grid, self.outcome.dispatch) if self.outcome else ()

    @cached_property
    def global_totals_by_period(self) -> Floats:
        """Of a window, what each period adds to the total of each global constraint."""
        grid, dispatch = self.market.grid, self.solved().dispatch
        output = grid.generators.by_unit(dispatch.output).reshape(grid.periods, -1)
        stored = dispatch.stored.reshape(grid.periods, -1)
        return grid.global_constraints.by_period(dispatch.global_total, output, stored)

    @property
    def model_notes(self) -> tuple[str, ...]:
        """What a reader must know of how the input was read, and of where the model fits badly."""
        return self.market.grid.notes

    def frames_of(self, name: str) -> dict[str, Frame]:
        market, outcome = self.market, self.solved()
        price = outcome.dispatch.lmp[market.layout.buses_of(name)]
        return market.loads[name].tables(outcome.responses[name], price, market.period_hours)

    @property
    def unknown_costs(self) -> str:
        """Why the social cost is not known, if it is not."""
        silent = [name for name, load in self.loads.items() if math.isnan(load.disutility)]
        cause = f"no disutility is stated by {listing(silent)}"
        return f"The social cost is unknown: {cause}." * bool(silent)

    @property
    def generation(self) -> "pd.Series":
        """Each generator's output, in MW."""
        return self.generators["generation_mw"]

    @property
    def load_mw(self) -> "pd.DataFrame":
        """Flexible load by bus and system."""
        import pandas as pd

        columns = {name: self._load_by_bus(name) for name in self.loads}
        buses = pd.Index(self.market.buses, name="bus")
        return pd.DataFrame(columns, index=buses, dtype=float).fillna(0.0)

    def solved(self) -> Outcome:
        """The outcome, for analyses that cannot do without one."""
        if self.outcome is None:
            raise InputError(f"{self.market.name} has no prices to work with. {self.message}")
        return self.outcome

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data: what `--json` prints."""
        grid, columns = self.market.grid, self.columns

        def labelled(column: str, labels: Iterable[str]) -> dict[str, float]:
            return dict(zip(labels, columns[column].tolist())) if columns else {}

        loads = {
            name: {"disutility": response.disutility, "load_mw": self._load_by_bus(name)}
            for name, response in self.loads.items()
        }
        return plain(
            {
                "scenario": self.market.name,
                "method": self.method,
                "status": self.status,
                "reason": self.reason,
                "message": self.message,
                "period": self.period,
                "rounds": self.rounds,
                "period_hours": self.market.period_hours,
                "generation_cost": self.generation_cost,
                "social_cost": self.social_cost,
                **({"social_cost_note": self.unknown_costs} if self.unknown_costs else {}),
                **{key: labelled(key, grid.buses) for key in ("lmp", "energy", "congestion")},
                **{key: labelled(key, grid.lines.names) for key in ("flow_mw", "shadow_price")},
                "generation_mw": labelled("generation_mw", grid.generators.names),
                **{name: frame.by_row() for name, frame in self.device_frames.items()},
                **({"model_notes": self.model_notes} if self.model_notes else {}),
                "loads": loads,
                "check": self.check.to_dict(),
                "shortfall": self.shortfall and self.shortfall.to_dict(),
            }
        )

    def __repr__(self) -> str:
        return f"<Result of {self.market.name!r} ({self.method}): {self.headline}>"

    def _repr_html_(self) -> str:
        title = f"{self.market.name} ({self.method}): {self.headline}"
        notes = [self.message * (not self.converged), self.unknown_costs]
        parts = [markup.paragraph(note) for note in notes if note]
        if self.outcome is None:
            return markup.card(title, {}, *parts)
        facts = {
            "Generation cost": dollars(self.generation_cost),
            "Social cost": dollars(self.social_cost),
            "Tables": ", ".join(self.tables),
        }
        return markup.card(title, facts, *parts, markup.frame(self.buses, 12))

    def _load_by_bus(self, name: str) -> dict[str, float]:
        return dict(zip(self.market.nodes_of(name), self.loads[name].load_mw.tolist()))

    @cached_property
    def columns(self) -> dict[str, Any]:
        """Those of the grid's tables, as arrays."""
        if self.outcome is None:
            return {}
        grid, dispatch = self.market.grid, self.outcome.dispatch
        shadow_price, congested = np.zeros(len(dispatch.flow)), dispatch.congested(grid)
        shadow_price[congested] = np.abs(dispatch.shadow_price(grid)[congested])
        lmp = np.where(self.market.priced, dispatch.lmp, np.nan)
        units, hours = grid.generators, self.market.period_hours
        output = units.by_unit(dispatch.output)
        revenue = hours * dispatch.lmp[units.bus] * output
        cost = hours * (units.by_unit(units.offers.cost(dispatch.output)) + units.constant)
        return {
            "lmp": lmp,
            "energy": lmp[grid.reference],
            "congestion": lmp - lmp[grid.reference],
            "stationary_mw": grid.load,
            "flexible_mw": self.outcome.flexible_load(self.market),
            "flow_mw": dispatch.flow,
            "shadow_price": shadow_price,
            "generation_mw": output,
            "bus": np.array(grid.buses)[units.bus],
            "revenue": revenue,
            "cost": cost,
            "profit": revenue - cost,
            "emissions_t": self.market.tonnes_per_mw.ravel() * output,
        }

    def _frame(self, index: str, labels: Iterable[str], names: Iterable[str]) -> "pd.DataFrame":
        columns = {name: self.columns.get(name, np.empty(0)) for name in names}
        units = {name: _UNITS[name] for name in columns if name in _UNITS}
        return Frame({index: list(labels) if self.outcome else []}, columns, units).to_pandas()

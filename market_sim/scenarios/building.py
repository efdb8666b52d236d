"""A whole scenario: the grid, then each load system by its kind."""

from dataclasses import replace
from typing import Any

from market_sim.errors import InputError
from market_sim.formats.files import Files
from market_sim.formats.keys import Section, check_format, validate
from market_sim.formats.tables.reader import Reader
from market_sim.grid.building import build_grid
from market_sim.grid.keys import all_keys
from market_sim.grid.periods import Periods
from market_sim.scenarios.kinds import Kinds, builder
from market_sim.scenarios.market import Market, ScenarioInputs

FORMAT = 1


class _Scenario(Section):
    format: int = FORMAT
    name: str = "scenario"
    description: str = ""
    grid: dict[str, Any]
    loads: dict[str, dict[str, Any]] = {}  # noqa: RUF012  # pydantic copies defaults


def build_market(document: dict[str, Any], files: Files, label: str, kinds: Kinds) -> Market:
    check_format(document.get("format", FORMAT), FORMAT, label)
    scenario = validate(_Scenario, document, label)
    keys, reader = validate(all_keys(), scenario.grid, label, "grid"), Reader(files, label, "grid")
    grid, day = build_grid(keys, reader)
    periods = day or Periods(("",), grid.load[None], keys.period_hours or 1.0)
    market = Market(
        scenario.name, scenario.description, grid, {}, ScenarioInputs({}), day, periods.hours
    )
    for name, table in scenario.loads.items():
        market = _with_system(
            market, name, table, Reader(files, label, f"loads.{name}"), kinds, periods
        )
    market = replace(
        market, source=ScenarioInputs({"format": FORMAT, **document}, dict(files.used))
    )
    return market if keys.hour is None else market.at_hour(keys.hour)


def _with_system(
    market: Market, name: str, table: dict[str, Any], reader: Reader, kinds: Kinds, periods: Periods
) -> Market:
    keys = dict(table)
    kind = keys.pop("kind", None)
    system = builder(kind, kinds, reader)(keys, reader, market.grid, periods)
    if market.day is None:
        system = system.over(periods, range(1))
    try:
        return market.with_load(name, system)
    except InputError as error:
        raise InputError(f"{reader.scenario}: {error}") from None

"""A whole scenario: the grid, then each load system by its kind."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from market_sim.errors import InputError, unknown
from market_sim.formats.files import Files
from market_sim.formats.keys import Section, check_format, validate
from market_sim.formats.tables.reader import Reader
from market_sim.grid.building import GridKeys, build_grid
from market_sim.grid.hours import build_hours
from market_sim.grid.network import Grid
from market_sim.loads.datacenter.building import build_datacenter
from market_sim.loads.ev.building import build_ev
from market_sim.loads.learned.building import build_learned
from market_sim.loads.protocol import FlexibleLoad
from market_sim.loads.system import LoadSystem
from market_sim.scenarios.market import Market, Source

FORMAT = 1
Kinds = Mapping[str, Callable[..., FlexibleLoad]]

BUILT_IN_KINDS: dict[str, Callable[[dict[str, Any], Reader, Grid], LoadSystem]] = {
    "ev": build_ev,
    "datacenter": build_datacenter,
    "learned": build_learned,
}


class _Scenario(Section):
    format: int = FORMAT
    name: str = "scenario"
    description: str = ""
    grid: dict[str, Any]
    loads: dict[str, dict[str, Any]] = {}  # noqa: RUF012  # pydantic copies defaults


def build_market(document: dict[str, Any], files: Files, label: str, kinds: Kinds) -> Market:
    check_format(document.get("format", FORMAT), FORMAT, label)
    scenario = validate(_Scenario, document, label)
    keys, reader = validate(GridKeys, scenario.grid, label, "grid"), Reader(files, label, "grid")
    grid, buses = build_grid(keys, reader)
    day, period_hours = None, keys.period_hours or 1.0
    if keys.hours is not None:
        day, period_hours = build_hours(keys, reader, grid, buses)
    market = Market(scenario.name, scenario.description, grid, {}, Source({}), day, period_hours)
    for name, table in scenario.loads.items():
        market = _with_system(market, name, table, Reader(files, label, f"loads.{name}"), kinds)
    market = replace(market, source=Source({"format": FORMAT, **document}, dict(files.used)))
    return market if keys.hour is None else market.at_hour(keys.hour)


def _with_system(
    market: Market, name: str, table: dict[str, Any], reader: Reader, kinds: Kinds
) -> Market:
    keys = dict(table)
    kind = keys.pop("kind", None)
    if not isinstance(kind, str):
        raise reader.error("kind", f"should be one of {', '.join([*BUILT_IN_KINDS, *kinds])}")
    if kind in BUILT_IN_KINDS:
        return market.with_load(name, BUILT_IN_KINDS[kind](keys, reader, market.grid))
    if kind not in kinds:
        complaint = unknown("kind", kind, [*BUILT_IN_KINDS, *kinds])
        raise reader.error("kind", f"{complaint} (a kind of your own needs --plugin FILE)")
    try:
        own = kinds[kind](**keys)
    except Exception as error:
        raise reader.error(
            "", f'the kind "{kind}" raised {type(error).__name__}: {error}'
        ) from error
    try:
        return market.with_load(name, own)
    except InputError as error:
        raise InputError(f"{reader.scenario}: {error}") from None

"""Finds a scenario by its path or built-in name, and makes a market of it."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from market_sim.errors import InputError, unknown
from market_sim.formats.document import override, plain_copy
from market_sim.formats.files import Files, read_toml
from market_sim.formats.key_lines import errors_with_lines
from market_sim.scenarios import builtin
from market_sim.scenarios.building import build_market
from market_sim.scenarios.kinds import Kinds
from market_sim.scenarios.market import Market, ScenarioInputs

Scenario = str | PathLike[str] | Mapping[str, Any]


def load(
    scenario: Scenario = builtin.DEFAULT,
    overrides: Mapping[str, Any] | None = None,
    *,
    kinds: Kinds | None = None,
) -> Market:
    """Read and validate a market. Raises InputError, which names the file, place and cause.

    Args:
        scenario: A TOML file, a MATPOWER case, a PyPSA export, a built-in name, or a scenario's
            keys as a dict, in which tables may be data frames.
        overrides: Values by dotted key, such as `{"loads.ev.energy_kwh": 15}`.
        kinds: Users' own load kinds: for each, what makes a `FlexibleLoad` from a table's keys.
    """
    return build(*locate(scenario), overrides, kinds)


def locate(scenario: Scenario, folder: Path = Path()) -> tuple[Mapping[str, Any], Files, str]:
    """A scenario's keys, where its files are, and what to call it."""
    if isinstance(scenario, Mapping):
        return scenario, Files(folder), str(scenario.get("name", "scenario"))
    path = folder / scenario
    if isinstance(scenario, str) and builtin.exists(scenario) and not path.is_file():
        source = builtin.source(scenario)
        return source.document, Files(folder, source.files), scenario
    if not path.suffix and not os.path.lexists(path):
        raise InputError(
            f"{scenario}: no such file, and an {unknown('example', scenario, builtin.EXAMPLES)}"
        )
    if os.path.isdir(path):  # noqa: PTH112  # it never raises
        whole = path.resolve()
        return {"name": whole.name, "grid": {"case": whole.name}}, Files(whole.parent), str(path)
    if path.suffix.lower() in (".m", ".mat", ".nc", ".zip"):
        Files(path.parent).read(path.name)  # so that a missing case is reported as itself
        return {"name": path.stem, "grid": {"case": path.name}}, Files(path.parent), str(path)
    document, text = read_toml(path)
    return {"name": path.stem, **document}, Files(path.parent, toml=text), str(path)


def build(
    document: Mapping[str, Any],
    files: Files,
    label: str,
    overrides: Mapping[str, Any] | None = None,
    kinds: Kinds | None = None,
) -> Market:
    changed = plain_copy(document, label)
    for key, value in (overrides or {}).items():
        override(changed, key, value, label)
    with errors_with_lines(label, files.toml, overrides or ()):
        return build_market(changed, files, label, kinds or {})


def rebuild(
    source: ScenarioInputs, overrides: Mapping[str, Any], kinds: Kinds | None = None
) -> Market:
    """A changed market from a source alone, with no disk."""
    label = source.document.get("name", "scenario")
    return build(source.document, Files(None, source.files), label, overrides, kinds)

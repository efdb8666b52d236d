"""The saved run: a folder with the scenario, its input files, and all that a result holds."""

import csv
import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import tomli_w

from market_sim.errors import InputError
from market_sim.formats.files import Files, read_bytes, read_toml
from market_sim.formats.folders import recover
from market_sim.formats.frames import Frame, write_tables
from market_sim.formats.keys import check_format
from market_sim.formats.output import write_csv, write_json
from market_sim.grid.dispatch import Dispatch
from market_sim.loads.custom.system import RecordedSystem
from market_sim.loads.protocol import Residual, Response
from market_sim.results.day import Day
from market_sim.results.findings import Check, Shortfall, Stop, Verdict
from market_sim.results.history import History
from market_sim.results.manifest import ANY_SIZE, FORMAT, MARKER, write_manifest
from market_sim.results.result import Outcome, Result
from market_sim.results.settings import Settings
from market_sim.results.welfare import Welfare
from market_sim.scenarios.kinds import BUILT_IN
from market_sim.scenarios.loading import build
from market_sim.scenarios.market import Market, Source

Saved = Result | Day | Welfare


def write_run(run: Saved, folder: Path) -> None:
    """Add the data of a run to a new folder, and list all that is there in its manifest."""
    about: dict[str, Any]
    if isinstance(run, Day):
        about, results, tables = {"kind": "day"}, run.results, {"prices": run.lmp}
    elif isinstance(run, Welfare):
        figures = {key: getattr(run, key) for key in ("first_order_gain", "charges", "stakes")}
        about, results = {"kind": "welfare", "welfare": figures}, (run.equilibrium, run.optimum)
        tables = results[0].tables | {
            f"optimum.{key}": own for key, own in results[1].tables.items()
        }
    else:
        about, results, tables = {"kind": "hour"}, (run,), run.tables
    market = run.market if isinstance(run, Day) else results[0].market
    _write_scenario(market.source, folder)
    for index, result in enumerate(results if isinstance(run, Day) else results[:1]):
        path = _history_path(folder, index if isinstance(run, Day) else None)
        path.parent.mkdir(exist_ok=True)
        rows = result.record.rows if result.record.rows is not None else ()
        numbered = ([number, *row.tolist()] for number, row in enumerate(rows, 1))
        write_csv(path, ["round", *result.record.columns], numbered)
    write_json(folder / "result.json", run.to_dict())
    write_tables(folder, tables, taken=["history"])
    about["systems"] = {name: system.buses for name, system in market.loads.items()}
    write_manifest(folder, about | {"results": [_encode(result) for result in results]})


def load_run(folder: str | PathLike[str]) -> Saved:
    """Open a folder that `save_run` or `--out` wrote. It runs no code and solves nothing."""
    folder = Path(folder)
    path = folder / MARKER
    recover(folder)
    if not path.is_file():
        raise InputError(f"{folder}: not a saved run: it has no {MARKER}")
    try:
        manifest = json.loads(read_bytes(path, ANY_SIZE))
        check_format(manifest["format"], FORMAT, str(path))
        market = _read_market(folder, manifest["systems"], manifest["format"] == 1)
        if manifest["kind"] == "day":
            hours = zip(range(len(market.hours)), manifest["results"], strict=True)
            results = (
                _decode(data, market.at_hour(h), _history_path(folder, h)) for h, data in hours
            )
            return Day(market, tuple(results))
        result = _decode(manifest["results"][0], market, _history_path(folder, None))
        if manifest["kind"] == "hour":
            return result
        figures = _numbers(manifest["welfare"])
        figures["charges"] = {name: _arrays(own) for name, own in figures["charges"].items()}
        return Welfare(result, _decode(manifest["results"][1], market, None), **figures)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        raise InputError(f"{folder}: the saved run is damaged: {error!r:.200}") from None


def _history_path(folder: Path, hour: int | None) -> Path:
    return folder / ("history.csv" if hour is None else f"hours/history-{hour:02}.csv")


def _write_scenario(source: Source, folder: Path) -> None:
    """A scenario that runs by itself: its files are copied, and their names changed to match."""
    copies = {}
    for number, (name, data) in enumerate(source.files.items(), 1):
        copies[name] = (
            f"inputs/{number}-{re.sub(r'[^A-Za-z0-9._-]', '_', PurePath(name).name)[-200:]}"
        )
        (folder / "inputs").mkdir(exist_ok=True)
        (folder / copies[name]).write_bytes(data)

    def renamed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: renamed(item) for key, item in value.items()}
        return copies.get(value, value) if isinstance(value, str) else value

    text = tomli_w.dumps(renamed(dict(source.document)))
    (folder / "scenario.toml").write_text(text, "utf-8")


def _read_market(folder: Path, systems: Mapping[str, list[str]], literal: bool) -> Market:
    path = folder / "scenario.toml"
    document, _ = read_toml(path, ANY_SIZE)
    tables = document.get("loads", {})
    known = {name: table for name, table in tables.items() if table["kind"] in BUILT_IN}
    market = build({**document, "loads": known}, Files(folder, literal=literal), str(path))
    loads = {
        name: market.loads.get(name) or RecordedSystem(name, tuple(buses), {})
        for name, buses in systems.items()
    }
    return replace(market, loads=loads, source=market.source.with_key(("loads",), tables))


def _encode(result: Result) -> dict[str, Any]:
    kept = ("load_mw", "disutility", "potential", "details", "iterations", "error")
    return {
        "method": result.method,
        "stop": asdict(result.stop),
        "seconds": result.seconds,
        "settings": result.settings and result.settings.model_dump(),
        "check": asdict(result.check),
        "shortfall": result.shortfall and asdict(result.shortfall),
        "dispatch": result.outcome and asdict(result.outcome.dispatch),
        "tables": {
            name: {key: frame._asdict() for key, frame in result.frames_of(name).items()}
            for name in result.loads
            if result.market.loads[name].kind not in BUILT_IN
        },
        "responses": {
            name: {key: getattr(response, key) for key in kept}
            for name, response in (result.outcome.responses if result.outcome else {}).items()
        },
    }


def _decode(data: dict[str, Any], market: Market, history: Path | None) -> Result:
    for name, tables in data.get("tables", {}).items():
        frames = {key: Frame(**frame) for key, frame in tables.items()}
        recorded = RecordedSystem(name, market.loads[name].buses, frames)
        market = replace(market, loads={**market.loads, name: recorded})
    outcome = None
    if data["dispatch"] is not None:
        responses = {name: _response(data["responses"][name]) for name in market.loads}
        outcome = Outcome(Dispatch(**_arrays(data["dispatch"])), responses)
    check, shortfall = data["check"], data["shortfall"]
    result = Result(
        market=market,
        method=data["method"],
        stop=Stop(**data["stop"]),
        record=_read_history(history, market) if history else History(market),
        outcome=outcome,
        settings=data["settings"] and Settings(**data["settings"]),
        check=Check(
            _verdict(check["certificate"]), _verdict(check["central"]), tuple(check["notes"])
        ),
        shortfall=shortfall
        and Shortfall(
            **shortfall | {key: tuple(shortfall.get(key, ())) for key in ("lines", "cut_off")}
        ),
        seconds=data["seconds"],
    )
    result.to_dict()  # fails here, and not later, if the arrays do not fit the market
    return result


def _read_history(path: Path, market: Market) -> History:
    header, *rows = csv.reader(read_bytes(path, ANY_SIZE).decode("utf-8").splitlines(True))
    if header[1:] != History(market).columns:
        raise InputError(f"{path}: its columns do not fit the scenario beside it")
    values = np.array([[cell or "nan" for cell in row[1:]] for row in rows], dtype=float)
    return History(market, values.reshape(len(rows), len(header) - 1) if rows else None)


def _arrays(lists: Mapping[str, Any]) -> dict[str, Any]:
    return {key: np.array(values, dtype=float) for key, values in lists.items()}


def _numbers(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: math.nan if value is None else value for key, value in data.items()}


def _response(data: dict[str, Any]) -> Response:
    arrays: dict[str, Any] = {
        "load_mw": np.array(data["load_mw"], dtype=float),
        "details": _arrays(data["details"]),
    }
    return Response(**_numbers(data) | arrays)


def _verdict(data: dict[str, Any] | None) -> Verdict | None:
    if data is None:
        return None
    residuals = tuple(Residual(**_numbers(residual)) for residual in data["residuals"])
    return Verdict(residuals, data["tolerance"], data["failure"])

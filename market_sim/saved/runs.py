"""The saved run: a folder with the scenario, its input files, and all that a result holds."""

import csv
import json
import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import tomli_w

from market_sim.errors import InputError
from market_sim.formats import archives
from market_sim.formats.files import Files, read_bytes, read_toml
from market_sim.formats.folders import recover
from market_sim.formats.frames import Frame, write_tables
from market_sim.formats.keys import check_format
from market_sim.formats.output import write_csv, write_json
from market_sim.loads.custom.system import RecordedSystem
from market_sim.results.day import Day
from market_sim.results.encoding import arrays, decode, encode, numbers
from market_sim.results.history import History
from market_sim.results.manifest import ANY_SIZE, FORMAT, MARKER, write_manifest
from market_sim.results.packing import Packed, pack
from market_sim.results.result import Result
from market_sim.scenarios.kinds import BUILT_IN
from market_sim.scenarios.loading import build
from market_sim.scenarios.market import Market, Source
from market_sim.studies.answer import Answer
from market_sim.studies.welfare.result import Welfare

Saved = Result | Day | Welfare

_WINDOWS = ("windows.zip", "optimum-windows.zip")
_WELFARE_FIGURES = ("first_order_gain", "charges", "stakes", "market_power_loss")


def write_run(run: Saved | Answer, folder: Path) -> None:
    """Add the data of a run to a new folder, and list all that is there in its manifest."""
    if isinstance(run, Answer):
        _write_scenario(run.market.source, folder)
        write_json(folder / "result.json", run.to_dict())
        write_tables(folder, run.tables)
        write_manifest(folder, {"kind": run.kind})
        return
    about: dict[str, Any]
    if isinstance(run, Welfare):
        sides = [run.equilibrium, run.optimum]
        figures = {key: getattr(run, key) for key in _WELFARE_FIGURES}
        about = {"kind": "welfare", "welfare": figures}
    else:
        sides = [run]
        about = {"kind": run.kind}
    market = sides[0].market
    _write_scenario(market.source, folder)
    write_json(folder / "result.json", run.saved_dict())
    tables = {
        f"{prefix}{name}": table
        for prefix, side in zip(("", "optimum."), sides)
        for name, table in side.saved_tables().items()
    }
    write_tables(folder, tables, taken=["history"])
    _write_histories(sides[0], folder)
    about["systems"] = {name: system.buses for name, system in market.loads.items()}
    about["tying"] = [name for name, system in market.loads.items() if system.ties_periods]
    about["results"] = [
        _write_windows(side, folder / archive) | {"tables": _tables_of_user_systems(side)}
        for side, archive in zip(sides, _WINDOWS)
    ]
    write_manifest(folder, about)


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
        if manifest["kind"] not in ("hour", "day", "welfare"):
            raise InputError(
                f"{folder}: holds the answer of {manifest['kind']!s:.20}, no run; see result.json"
            )
        market = _read_market(folder, manifest["systems"], manifest["format"])
        if manifest["kind"] == "day" and manifest["format"] == 1:
            hours = zip(range(len(market.hours)), manifest["results"], strict=True)
            return Day(
                market,
                [
                    _read_hour(data, market.at_hour(h), _history_path(folder, h))
                    for h, data in hours
                ],
            )
        first, *others = (
            _read_side(folder, manifest, market, index) for index in range(len(manifest["results"]))
        )
        if not others:
            return first
        figures = numbers(manifest["welfare"])
        figures["charges"] = {name: arrays(own) for name, own in figures["charges"].items()}
        return Welfare(first, others[0], **figures)
    except InputError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        csv.Error,
        zlib.error,
    ) as error:
        raise InputError(f"{folder}: the saved run is damaged: {error!r:.200}") from None


def _tables_of_user_systems(run: Result | Day) -> dict[str, list[dict[str, Any]]]:
    """Each period's tables of the users' own systems, whose code a saved run does not hold."""

    def tables_of(result: Result, name: str) -> dict[str, Any]:
        frames = result.frames_of(name) if result.outcome else {}
        return {key: frame._asdict() for key, frame in frames.items()}

    return {
        name: [] if run.is_long else [tables_of(result, name) for result in run.results]
        for name, system in run.market.loads.items()
        if system.kind not in BUILT_IN
    }


def _write_histories(run: Result | Day, folder: Path) -> None:
    """A CSV file of the rounds for each period, if each was cleared by itself."""
    if run.is_long or len(run.windows) < run.period_count:
        return
    for number, window in enumerate(run.windows):
        _write_history(_history_path(folder, number if run.period_labels else None), window.record)


def _write_history(path: Path, record: History) -> None:
    path.parent.mkdir(exist_ok=True)
    rows = record.rows if record.rows is not None else ()
    write_csv(
        path,
        ["round", *record.columns],
        ([number, *row.tolist()] for number, row in enumerate(rows, 1)),
    )


def _write_windows(run: Result | Day, path: Path) -> dict[str, Any]:
    """The run's entry in the manifest: an hour's figures, or the index of a day's archive."""
    windows = run.windows
    if run.kind == "hour":
        return encode(windows[0])
    if not isinstance(windows, Packed):
        spans = [window.span for window in run.summaries]
        windows = Packed(run.market, [spans], [pack(windows, compact=False)])
    with zipfile.ZipFile(path, "w") as archive:
        for number, data in enumerate(windows.data):
            archive.writestr(str(number), data)
    return {
        "chunks": [[chunk[0].start, *(span.stop for span in chunk)] for chunk in windows.chunks]
    }


def _read_side(folder: Path, manifest: dict[str, Any], market: Market, index: int) -> Result | Day:
    data = manifest["results"][index]
    for name, tables in data.get("tables", {}).items():
        frames = [{key: Frame(**frame) for key, frame in own.items()} for own in tables]
        recorded = RecordedSystem(name, market.loads[name].buses, frames, name in manifest["tying"])
        market = replace(market, loads={**market.loads, name: recorded})
    if "chunks" not in data:
        return _read_hour(data, market, None if index else _history_path(folder, None))
    path, chunks = (
        folder / _WINDOWS[index],
        [[range(*ends) for ends in pairwise(own)] for own in data["chunks"]],
    )
    packed = archives.unpack(read_bytes(path, ANY_SIZE), str(path))
    day = Day(
        market, Packed(market, chunks, [packed[str(number)] for number in range(len(chunks))])
    )
    if sum(len(window.span) for window in day.summaries) != len(market.hours):
        raise ValueError("its windows do not cover the periods")
    return day


def _read_hour(data: dict[str, Any], market: Market, history: Path | None) -> Result:
    result = decode(data, market, _read_history(history, market) if history else History(market))
    result.to_dict()  # fails here, and not later, if the arrays do not fit the market
    return result


def _history_path(folder: Path, hour: int | None) -> Path:
    return folder / ("history.csv" if hour is None else f"hours/history-{hour:02}.csv")


def _write_scenario(source: Source, folder: Path) -> None:
    """A scenario that runs by itself: its files are copied, and their names changed to match."""
    copies = {}
    for number, (name, data) in enumerate(source.files.items(), 1):
        copies[name] = (
            f"inputs/{number}-{re.sub(r'[^A-Za-z0-9._-]', '_', PurePath(name).name)[-200:]}"
        )
        if name not in _texts(source.document) and re.fullmatch(r"inputs/[\w.-]+", name):
            copies[name] = name  # a data set, which is looked for there
        (folder / "inputs").mkdir(exist_ok=True)
        (folder / copies[name]).write_bytes(data)

    def renamed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: renamed(item) for key, item in value.items()}
        return copies.get(value, value) if isinstance(value, str) else value

    text = tomli_w.dumps(
        {
            **renamed(dict(source.document)),
            **{
                key: source.document[key]
                for key in ("name", "description")
                if key in source.document
            },
        }
    )
    (folder / "scenario.toml").write_text(text, "utf-8")


def _texts(value: Any) -> set[str]:
    if isinstance(value, dict):
        return set().union(*map(_texts, value.values()))
    return {value} if isinstance(value, str) else set()


def _read_market(folder: Path, systems: Mapping[str, list[str]], run_format: int) -> Market:
    path = folder / "scenario.toml"
    document, _ = read_toml(path, ANY_SIZE)
    tables = document.get("loads", {})
    known = {name: table for name, table in tables.items() if table["kind"] in BUILT_IN}
    files = Files(folder, literal=run_format == 1, as_format_2=run_format == 2)
    market = build({**document, "loads": known}, files, str(path))
    loads = {
        name: market.loads.get(name) or RecordedSystem(name, tuple(buses), [])
        for name, buses in systems.items()
    }
    return replace(market, loads=loads, source=market.source.with_key(("loads",), tables))


def _read_history(path: Path, market: Market) -> History:
    header, *rows = csv.reader(read_bytes(path, ANY_SIZE).decode("utf-8").splitlines(True))
    if header[1:] != History(market).columns:
        raise InputError(f"{path}: its columns do not fit the scenario beside it")
    values = np.array([[cell or "nan" for cell in row[1:]] for row in rows], dtype=float)
    return History(market, values.reshape(len(rows), len(header) - 1) if rows else None)

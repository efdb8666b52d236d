"""The sweep folder. A database takes each run as it finishes; the CSV files are made from it."""

import json
import os
import sqlite3
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from market_sim.errors import InputError, InputWarning, listing
from market_sim.formats.keys import check_format
from market_sim.formats.output import SCRATCH, new_file, write_csv
from market_sim.results.manifest import versions
from market_sim.sweeps.plan import Plan
from market_sim.sweeps.rows import FinishedRun

FORMAT = 1
DATABASE = "sweep.sqlite"


class Store:
    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder = folder
        self._database = database
        self.about = json.loads(database.execute("SELECT json FROM about").fetchone()[0])
        check_format(self.about["format"], FORMAT, str(folder))

    def add(self, run: FinishedRun) -> None:
        values = (run.number, json.dumps(run.row), run.trajectory and json.dumps(run.trajectory))
        with self._database:
            self._database.execute("INSERT OR IGNORE INTO runs VALUES (?, ?, ?)", values)

    def missing(self) -> Iterator[int]:
        done = bytearray(self.about["runs"])
        for (number,) in self._database.execute("SELECT run FROM runs"):
            done[number] = True
        return (number for number, finished in enumerate(done) if not finished)

    def count(self) -> int:
        return self._database.execute("SELECT count(*) FROM runs").fetchone()[0]

    def statuses(self) -> dict[str, int]:
        return dict(Counter(row["status"] for row in self.rows()).most_common())

    def rows(self) -> Iterator[dict[str, Any]]:
        found = self._database.execute("SELECT row FROM runs ORDER BY run")
        return (json.loads(text) for (text,) in found)

    def trajectories(self) -> Iterator[dict[str, list[Any]]]:
        query = "SELECT run, trajectory FROM runs WHERE trajectory IS NOT NULL ORDER BY run"
        for number, text in self._database.execute(query):
            columns = json.loads(text)
            yield {"run": [number] * len(columns["round"]), **columns}

    def export(self) -> None:
        """Write the tables a row at a time, so that their size does not matter."""
        self._write("results.csv", columns_of(self.rows()), self.rows())
        columns = columns_of(self.trajectories())
        if columns:
            rounds = (
                dict(zip(run, row)) for run in self.trajectories() for row in zip(*run.values())
            )
            self._write("trajectories.csv", columns, rounds)

    def _write(self, name: str, columns: list[str], rows: Iterable[Mapping[str, Any]]) -> None:
        with new_file(self.folder / name) as scratch:
            write_csv(scratch, columns, (map(row.get, columns) for row in rows))


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Every key, in the order first seen, with the long `message` last."""
    seen = dict.fromkeys(key for row in rows for key in row)
    return sorted(seen, key=lambda key: key == "message")


@contextmanager
def open_store(folder: Path, plan: Plan | None = None) -> Iterator[Store]:
    """Open a sweep. With a plan, a new folder is started, and one of another sweep is refused."""
    path = folder / DATABASE
    try:
        for leftover in folder.glob(f"{SCRATCH}*") if plan else ():
            with suppress(OSError):  # another program has it open, and it does no harm
                leftover.unlink()
        if plan is not None and not os.path.lexists(path):
            _create(folder, plan)
        if not os.path.lexists(path):
            raise InputError(f"{folder}: not a sweep: it has no {DATABASE}")
        with closing(sqlite3.connect(path, timeout=60)) as database:
            try:
                store = Store(folder, database)
            except (json.JSONDecodeError, LookupError, TypeError):
                raise InputError(f"{path}: is damaged") from None
            if plan is not None:
                _require_same(store, plan)
            yield store
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be used: {error}") from None


def _create(folder: Path, plan: Plan) -> None:
    if folder.exists() and (
        not folder.is_dir() or any(not entry.name.startswith(".") for entry in folder.iterdir())
    ):
        raise InputError(f"{folder}: exists and is not a sweep; choose another folder")
    about = {
        "format": FORMAT,
        "runs": plan.size,
        "fingerprints": plan.fingerprints(),
        "versions": versions(),
    }
    with new_file(folder / DATABASE) as scratch, closing(sqlite3.connect(scratch)) as database:
        database.execute("CREATE TABLE about (json TEXT)")
        database.execute("CREATE TABLE runs (run INTEGER PRIMARY KEY, row TEXT, trajectory TEXT)")
        database.execute("INSERT INTO about VALUES (?)", (json.dumps(about),))
        database.commit()


def _require_same(store: Store, plan: Plan) -> None:
    then, now = store.about["fingerprints"], plan.fingerprints()
    changed = [name for name in now | then if now.get(name) != then.get(name)]
    if changed:
        raise InputError(
            f"{store.folder}: holds runs from before a change to {listing(changed, 3)}; "
            "choose another folder, or delete this one"
        )
    earlier = store.about["versions"]
    others = [f"{name} {old}" for name, old in earlier.items() if versions().get(name) != old]
    if others and store.count() < plan.size:
        message = f"{store.folder}: its earlier runs were made with {listing(others)}"
        warnings.warn(message, InputWarning, stacklevel=2)

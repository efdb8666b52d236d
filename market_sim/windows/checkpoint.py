"""The windows that a long run has finished, kept so that it can go on after a kill."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from market_sim import __version__
from market_sim.errors import InputError
from market_sim.formats.folders import locked
from market_sim.results.manifest import FORMAT
from market_sim.scenarios.market import Market

NAME = "unfinished.sqlite"


class Checkpoint:
    """A database with the packed results of each finished chunk of windows, by its number."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def finished(self) -> dict[int, bytes]:
        return dict(self._database.execute("SELECT number, data FROM chunks"))

    def add(self, number: int, data: bytes) -> None:
        with self._database:
            self._database.execute("INSERT OR REPLACE INTO chunks VALUES (?, ?)", (number, data))


@contextmanager
def open_checkpoint(folder: Path, market: Market, settings: Any) -> Iterator[Checkpoint]:
    """Open or start the checkpoint. One of another market, or of other settings, is refused."""
    path = folder / NAME
    source = market.source
    identity = json.dumps(
        [FORMAT, __version__, source.document, list(market.loads), settings], default=str
    )
    checksum = hashlib.sha256(b"\0".join([identity.encode(), *source.files.values()])).hexdigest()
    try:
        with locked(folder, "run"), closing(sqlite3.connect(path)) as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if not tables:
                database.executescript(
                    "BEGIN; CREATE TABLE chunks (number INTEGER PRIMARY KEY, data BLOB);"
                    f"CREATE TABLE about AS SELECT '{checksum}' AS checksum; COMMIT"
                )
            if database.execute("SELECT checksum FROM about").fetchone() != (checksum,):
                cause = "is of a run with another scenario or other settings"
                raise InputError(f"{path}: {cause}; delete it, or choose another folder")
            yield Checkpoint(database)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be used: {error}") from None

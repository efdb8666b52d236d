import contextlib
import csv
import io
import json
import os
import sys
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomli_w

from market_sim.cli import main
from market_sim.scenarios import builtin

ROOT = Path(__file__).parents[1]
_NAMED = os.environ.get("MARKET_SIM_REFERENCE")
SHARED = Path(_NAMED).resolve() if _NAMED else None
COMMAND = [sys.executable, "-m", "market_sim"]


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)

    @property
    def words(self):
        """The output without its line breaks."""
        return " ".join(self.out.split())


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Ran(status, out.getvalue(), err.getvalue())


def example(name):
    return tomllib.loads(builtin.text(name))


def write(name, content):
    """A file in the test's folder, from text, bytes or a scenario's keys."""
    content = tomli_w.dumps(content) if isinstance(content, dict) else content
    path = Path(name).resolve()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def reference_rows(name):
    """For parametrizing. Without the folder there is one empty row, whose test is skipped."""
    if SHARED is None:
        return [{}]
    return list(csv.DictReader((SHARED / "reference" / name).read_text().splitlines()))


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)

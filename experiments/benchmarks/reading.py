"""Reading a long table, and refusing files past the limits."""

import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
import scipy.io

import market_sim as ms
from experiments.benchmarks.timing import median_seconds, row

_PEAK = (
    "import os, sys; from market_sim.cli import main; "
    "from experiments.benchmarks.timing import peak_megabytes; "
    "print(main(sys.argv[1:]), peak_megabytes(os.getpid()))"
)


def reading() -> None:
    stamps = pd.date_range("2023-01-01", periods=105_120, freq="5min", tz="America/New_York")
    zones = [f"ZONE {letter}" for letter in "ABCDEFGHIJK"]
    table = pd.DataFrame(
        {
            "Time Stamp": stamps.strftime("%m/%d/%Y %H:%M:%S").repeat(len(zones)),
            "Time Zone": stamps.strftime("%Z").repeat(len(zones)),
            "Name": zones * len(stamps),
            "PTID": np.tile(61750 + np.arange(len(zones)), len(stamps)),
            "Load": np.random.default_rng(0).uniform(500, 9000, len(zones) * len(stamps)).round(4),
        }
    )
    grid = {"buses": [{"id": zone} for zone in zones], "generators": [{"bus": zones[0]}]}
    with TemporaryDirectory() as scratch:
        table.to_csv(path := Path(scratch, "year.csv"), index=False)
        ours = median_seconds(lambda: ms.load({"grid": {**grid, "hours": path}}), 3)
        index = ["Time Stamp", "Time Zone"]
        theirs = median_seconds(
            lambda: pd.read_csv(path).pivot(index=index, columns="Name", values="Load"), 3
        )
    row("Long form", "s", "read_csv and pivot", "ratio")
    row(f"{len(table):,} rows", ours, theirs, ours / theirs)


def limits() -> None:
    row("Past the limit", "status", "s", "MB")
    with TemporaryDirectory() as scratch:
        for name, path in _oversized(Path(scratch)):
            arguments = {".tntp": ["assign", path, path], ".csv": [], ".xlsx": []}.get(
                path.suffix, ["run", path]
            )
            arguments = arguments or ["run", "cobweb", "--set", f"grid.buses={path}"]
            began = perf_counter()
            ran = subprocess.run(
                [sys.executable, "-c", _PEAK, *map(str, arguments)],
                capture_output=True,
                text=True,
                check=True,
            )
            status, peak = ran.stdout.split()
            row(
                name,
                status if "limit" in ran.stderr else "not refused",
                perf_counter() - began,
                peak,
            )


def _oversized(folder: Path) -> Iterator[tuple[str, Path]]:
    texts = {
        "MATPOWER rows": ("a.m", b"mpc.bus = [", b"1 1 0 0 0 0 1 1 0 230 1 1.1 0.9;", 8_000_000),
        "MATPOWER cells": ("a.m", b"mpc.bus = [", b"1 ", 130_000_000),
        "TNTP rows": ("a.tntp", b"", b"1 2 100 1 10 1 1 0 5 1 ;\n", 10_000_000),
        "CSV rows": ("a.csv", b"id,load\n", b"a,1\r", 60_000_000),
        "CSV cells": ("a.csv", b"id,load\n", b"1,", 130_000_000),
        "TOML bytes": ("a.toml", b"", b"#\n", 20_000_000),
    }
    for name, (file, head, piece, count) in texts.items():
        (folder / file).write_bytes(head + piece * count)
        yield name, folder / file
    for name, piece in (
        ("xlsx rows", b"<row><c><v>1</v></c></row>"),
        ("xlsx unpacked", b" " * 100),
    ):
        with zipfile.ZipFile(folder / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
            book.writestr("xl/worksheets/sheet1.xml", piece * 6_000_000)
        yield name, folder / "a.xlsx"
    scipy.io.savemat(folder / "a.mat", {"bus": np.zeros((6_000_000, 13))}, do_compression=True)
    yield ".mat unpacked", folder / "a.mat"

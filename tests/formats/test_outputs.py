"""Nothing of the user's is lost, whatever happens to a save."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, ROOT, cli, write

import market_sim as ms
from market_sim.formats.folders import files_in, locked

THEIRS = ("prices.csv", "inputs/mine.csv", "hours/mine.txt", "notes/a.txt")


def plant(folder, names=THEIRS):
    for name in names:
        Path(folder, name).parent.mkdir(exist_ok=True)
        Path(folder, name).write_text("mine")


def kept(folder, names=THEIRS):
    return all(Path(folder, name).read_text() == "mine" for name in names)


def test_overwriting_keeps_what_it_did_not_write():
    write("b.csv", "id,load\nNorth,100\nSouth,300\n")
    cli("run", "cobweb", "--set", "grid.buses=b.csv", "--out", "run")
    plant("run")
    assert cli("run", "price-step", "--out", "run", "--overwrite").status == 0
    assert kept("run") and not Path("run/inputs/1-b.csv").exists()

    ran = cli("run", "eleven-zones-day", "--out", "run", "--overwrite")
    assert (ran.status, "would replace prices.csv" in ran.err) == (2, True)
    assert kept("run") and ms.load_run("run").market.name == "price-step"


@pytest.mark.parametrize("name", ["hour", "day"])
def test_overwriting_a_format_1_run(name):
    shutil.copytree(ROOT / "tests/formats/1" / name, "run")
    plant("run", THEIRS[1:])
    assert cli("run", "cobweb", "--out", "run", "--overwrite").status == 0
    written = json.loads(Path("run/run.json").read_text())["files"]
    assert files_in(Path("run")) == sorted([*written, *THEIRS[1:]])


def test_a_manifest_cannot_reach_outside_its_folder():
    cli("run", "cobweb", "--out", "run")
    plant(".", ["a.txt", "b/c.txt"])
    Path("run/link").symlink_to(Path("b").resolve())
    manifest = json.loads(Path("run/run.json").read_text())
    manifest["files"] += ["../a.txt", str(Path("a.txt").resolve()), "link/c.txt"]
    write("run/run.json", json.dumps(manifest))
    assert cli("run", "cobweb", "--out", "run", "--overwrite").status == 0
    assert kept(".", ["a.txt", "b/c.txt"])


def test_the_folder_itself_stays(monkeypatch):
    Path("real").mkdir(mode=0o750)
    Path("link").symlink_to("real")
    before = Path("real").stat()
    assert cli("run", "cobweb", "--out", "link").status == 0
    monkeypatch.chdir("real")
    assert cli("run", "price-step", "--out", ".", "--overwrite").status == 0
    assert ms.load_run("../link").market.name == "price-step"
    assert Path().stat()[:2] == before[:2]


def test_a_kill_at_any_step_leaves_one_run_or_the_other(monkeypatch):
    """A copy of the folder before each change is what a kill at that moment would leave."""
    cli("run", "cobweb", "--out", "run")
    plant("run")
    copies = []

    def watched(change):
        def after_a_copy(*arguments, **options):
            copies.append(shutil.copytree("run", f"killed-{len(copies)}"))
            return change(*arguments, **options)

        return after_a_copy

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        cli("run", "price-step", "--out", "run", "--overwrite")
    names = [ms.load_run(copy).market.name for copy in copies]
    assert set(names) == {"cobweb", "price-step"}
    for copy, name in zip(copies, names):
        assert kept(copy) and not list(Path(copy).glob(".*"))
        assert json.loads(Path(copy, "result.json").read_text())["scenario"] == name


@pytest.mark.slow
def test_a_real_kill_midway():
    cli("run", "cobweb", "--out", "run")
    plant("run")
    with subprocess.Popen([*COMMAND, "run", "--out", "run", "--overwrite"]) as process:
        while process.poll() is None and not Path("run/.market-sim/new/trajectory.png").exists():
            pass
        process.kill()
    assert ms.load_run("run").check.passed
    assert kept("run") and not list(Path("run").glob(".*"))


def test_a_second_sweep_is_told_of_the_first():
    write("e.toml", 'scenario = "cobweb"')
    with locked(Path("out"), "sweep"):
        ran = cli("sweep", "e.toml", "--out", "out")
    assert (ran.status, "another sweep" in ran.err) == (2, True)


@pytest.mark.parametrize(
    "arguments",
    [
        ["new", ".", "--overwrite"],
        ["new", "x" * 300],
        ["run", "x" * 300],
        ["run", "cobweb", "--out", "x" * 300],
        ["report", "x" * 300],
    ],
    ids=range(5),
)
def test_impossible_names(arguments):
    ran = cli(*arguments)
    assert (ran.status, len(ran.err.splitlines()), list(Path().iterdir())) == (2, 1, [])


@pytest.mark.parametrize("argument", ["examples", "--help"])
def test_a_closed_pipe_and_a_full_disk(argument):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as closed, Path("/dev/full").open("w") as full:
        for out in (closed, full):
            ran = subprocess.run(
                [*COMMAND, argument], stdout=out, stderr=subprocess.PIPE, text=True
            )
            assert ran.stderr.startswith("error: standard output") and ran.stderr.count("\n") == 1


def test_names_are_escaped_on_a_console_that_lacks_them():
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"\u5317" in subprocess.check_output([*COMMAND, "new", "\u5317.toml"], env=ascii_only)

"""What Windows and macOS refuse or do otherwise, simulated on Linux."""

import errno
import hashlib
import io
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from helpers import cli, write

import market_sim as ms
from market_sim.cli import main
from market_sim.formats import downloads
from market_sim.formats.folders import _is_within, files_in, locked
from market_sim.formats.frames import write_tables
from market_sim.windows import processes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the simulation reads /proc")


def open_files():
    paths = set()
    for descriptor in list(Path("/proc/self/fd").iterdir()):
        with suppress(OSError):
            paths.add(descriptor.readlink())
    return paths


@pytest.fixture
def windows(monkeypatch):
    """No flushing of a file that is open for reading, and no moving, replacing or deleting of one
    that is open; nor replacing or deleting of one that is read-only."""
    import fcntl

    fsync, replace, unlink = os.fsync, os.replace, os.unlink

    def refuse_if_held(path, dir_fd=None, is_lost=True):
        folder = Path(f"/proc/self/fd/{dir_fd}") if dir_fd is not None else Path()
        path = (folder / path).resolve()
        read_only = is_lost and path.exists() and not path.stat().st_mode & 0o200
        if read_only or path in open_files():
            raise PermissionError(errno.EACCES, "Access is denied", str(path))

    def strict_fsync(descriptor):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        fsync(descriptor)

    def strict_replace(source, target):
        refuse_if_held(source, is_lost=False)
        refuse_if_held(target)
        replace(source, target)

    def strict_unlink(path, *, dir_fd=None):
        refuse_if_held(path, dir_fd)
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "fsync", strict_fsync)
    monkeypatch.setattr(os, "replace", strict_replace)
    monkeypatch.setattr(os, "unlink", strict_unlink)
    monkeypatch.setattr("market_sim.formats.output._PAUSES", (0.0,))


@pytest.fixture
def case_is_ignored(monkeypatch):
    def as_on_disk(path):
        if isinstance(path, int):
            return path
        folder, name = os.path.split(os.fspath(path))
        with suppress(OSError), os.scandir(folder or ".") as entries:
            name = next((own.name for own in entries if own.name.lower() == name.lower()), name)
        return str(Path(folder, name))

    def ignoring_case(call):
        return lambda *paths, **options: call(*map(as_on_disk, paths), **options)

    for name in ("stat", "lstat", "replace", "unlink"):
        monkeypatch.setattr(os, name, ignoring_case(getattr(os, name)))


def hidden_files():
    return list(Path().rglob(".*"))


def test_runs_are_saved_replaced_and_opened(windows):
    assert cli("run", "cobweb", "--out", "run").status == 0
    assert cli("run", "rebound", "--out", "run", "--overwrite").status == 0
    assert cli("report", "run").status == 0
    assert ms.load_run("run").market.name == "rebound"
    assert hidden_files() == []


def test_a_long_run_closes_its_checkpoint_before_deleting_it(windows):
    write("hours.csv", "hour,City\n" + "".join(f"{hour},100\n" for hour in range(201)))
    bare = ["--set", "grid.hours=hours.csv", "--set", "loads={}", "--jobs", "1"]
    assert cli("run", "price-step", *bare, "--out", "run").status == 0
    assert ms.load_run("run").is_long
    assert hidden_files() == list(Path().rglob("*.sqlite")) == []


def test_a_sweep_closes_its_database_and_names_a_table_that_is_open(windows):
    write("e.toml", 'scenario = "cobweb"')
    assert cli("sweep", "e.toml", "--out", "out").status == 0
    assert len(ms.load_sweep("out")) == 1
    assert Path("out/sweep.sqlite").resolve() not in open_files()
    with Path("out/results.csv").open():
        ran = cli("sweep", "e.toml", "--out", "out")
    assert (ran.status, "results.csv: cannot be replaced" in ran.err) == (2, True)
    assert hidden_files() == []


def test_a_table_that_is_open_in_a_spreadsheet_costs_no_run(windows):
    cli("run", "cobweb", "--out", "run")
    with Path("run/lines.csv").open():
        ran = cli("run", "price-step", "--out", "run", "--overwrite")
        assert ran.status == 2
        assert "lines.csv: cannot be replaced" in ran.err and "open in another program" in ran.err
        with pytest.raises(ms.InputError, match=r"lines\.csv"):  # and not half of each run
            ms.load_run("run")
    assert ms.load_run("run").market.name == "price-step"
    assert hidden_files() == []


def test_a_virus_scanner_is_waited_for(windows, monkeypatch):
    scanned = write("m.toml", "old").open()
    monkeypatch.setattr("market_sim.formats.output._PAUSES", (1,))
    monkeypatch.setattr("time.sleep", lambda seconds: seconds and scanned.close())
    assert cli("new", "m.toml", "--overwrite").status == 0
    assert Path("m.toml").read_text() != "old"


def test_a_read_only_file_stays_and_no_scratch_does(windows):
    write("m.toml", "old").chmod(0o444)
    assert "read-only" in cli("new", "m.toml", "--overwrite").err
    assert (Path("m.toml").read_text(), hidden_files()) == ("old", [])


def test_a_failed_first_sweep_leaves_no_folder(windows):
    with pytest.raises(ms.InputError), locked(Path("new/out"), "sweep"):
        raise ms.InputError("anything")
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(("number", "status"), [(errno.EINVAL, 0), (errno.EIO, 2)])
def test_a_drive_that_cannot_flush_is_used_and_one_that_fails_is_not(monkeypatch, number, status):
    def refuse(descriptor):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", refuse)
    assert cli("new", "m.toml").status == status


def test_an_input_whose_name_changed_case_is_replaced_and_kept(case_is_ignored):
    for folder, name in (("first", "Buses.csv"), ("second", "buses.csv")):
        Path(folder).mkdir()
        write(f"{folder}/{name}", "id,load\nNorth,100\nSouth,300\n")
        ran = cli(
            "run", "cobweb", "--set", f"grid.buses={folder}/{name}", "--out", "run", "--overwrite"
        )
        assert ran.status == 0, ran.err
    assert files_in(Path("run/inputs")) == ["1-buses.csv"]


def test_tables_get_names_that_every_system_keeps_apart():
    table = pd.DataFrame({"a": [1]})
    write_tables(Path(), dict.fromkeys(["CON.", "com1", "A.x", "a.x", "ΟΣ", "οσ"], table))
    names = {path.stem.casefold() for path in Path().iterdir()}
    assert names == {"con_", "com1_", "a-x", "a-x_", "οσ", "οσ_"}


@pytest.mark.parametrize("name", ["C:/a.txt", "C:a.txt", "a.txt:stream", "..\\a.txt"])
def test_names_that_leave_a_folder_on_windows_are_not_followed(name):
    assert _is_within(Path(), "inputs/a.txt") and not _is_within(Path(), name)


def test_data_that_git_checked_out_with_other_line_ends():
    download = downloads.Download("a", "a", hashlib.sha256(b"1\n2\n").hexdigest())
    assert downloads.check(b"1\r\n2\r\n", "a", download) == b"1\n2\n"
    with pytest.raises(ms.InputError, match="checksum"):
        downloads.check(b"1\r\n3\r\n", "a", download)


def test_a_pipe_that_closed_on_windows_changes_no_verdict(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main(["examples"]) == 0


def test_a_worker_on_windows_waits_on_its_parents_handle(monkeypatch):
    waited = []
    winapi = SimpleNamespace(
        SYNCHRONIZE=1,
        INFINITE=-1,
        OpenProcess=lambda access, inherit, process: f"handle of {process}",
        WaitForSingleObject=lambda handle, timeout: waited.append((handle, timeout)),
    )
    monkeypatch.setitem(sys.modules, "_winapi", winapi)
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    processes._wait_for_end_of(7)
    assert waited == [("handle of 7", -1)]


@pytest.mark.slow
def test_no_file_is_read_or_written_in_the_systems_own_encoding():
    strict = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning", "-m", "market_sim"]
    legacy = os.environ | {"PYTHONIOENCODING": "cp437"}
    write("e.toml", 'scenario = "cobweb"')
    for command in (
        ["new", "m.toml"],
        ["run", "m.toml", "--set", "name=北京", "--out", "run"],
        ["report", "run"],
        ["sweep", "e.toml", "--out", "out"],
    ):
        ran = subprocess.run([sys.executable, *strict, *command], capture_output=True, env=legacy)
        warned = [line for line in ran.stderr.splitlines() if b"EncodingWarning" in line]
        assert (ran.returncode, [line for line in warned if b"market_sim" in line]) == (0, [])
    assert ms.load_run("run").market.name == "北京"

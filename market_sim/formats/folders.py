"""Replaces some files of a folder together, and leaves the folder and all its other files alone.

New files are staged in a hidden folder within it. Once they are complete, a plan is written beside
them, and from then on the change counts as made. If this process is killed, the next one to open
the folder carries out the plan.
"""

import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath

from market_sim.errors import InputError, listing
from market_sim.formats.output import flush_to_disk, new_file, reported, when_free, write_json

_WORK = ".market-sim"
_KEPT = "and the new run, which is kept, takes its place when the folder is next opened"


@contextmanager
def locked(folder: Path, doing: str, patience: float = 0.0) -> Iterator[Path]:
    """The hidden working folder, which only one process holds at a time.

    `doing` names the work, such as "run", for the error if another process holds the lock for
    more than `patience` seconds.
    """
    from filelock import FileLock, Timeout

    work = folder / _WORK
    with reported(folder):
        made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        if work.is_symlink() or (folder.exists() and not folder.is_dir()):
            raise InputError(f"{work if folder.is_dir() else folder}: is not a folder")
        work.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(work / "lock").acquire(timeout=patience)
        except Timeout:
            raise InputError(f"{folder}: another {doing} is writing there; wait for it") from None
    lock_stayed = False
    try:
        with held:
            try:
                with reported(folder):
                    _finish(folder)
                yield work
            finally:
                if not (work / "plan.json").exists():
                    lock_stayed = not _delete_while_locked(work)
    finally:
        if lock_stayed:
            with suppress(OSError):  # another process holds it by now
                (work / "lock").unlink(missing_ok=True)
                work.rmdir()
        for path in made:
            with suppress(OSError):  # unless something was written
                path.rmdir()


def _delete_while_locked(work: Path) -> bool:
    """Return False if the lock file stays, as on Windows, which deletes no file that is open."""
    for path in list(work.glob("*")):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        elif path.name != "lock":
            with suppress(OSError):
                path.unlink()
    try:
        (work / "lock").unlink(missing_ok=True)
    except OSError:
        return False
    with suppress(OSError):  # another process has begun to use it
        work.rmdir()
    return True


def recover(folder: Path) -> None:
    """Finish or discard what a killed process left, or wait for a live one to finish."""
    with reported(folder):
        has_plan = (folder / _WORK / "plan.json").exists()
        has_leftovers = (folder / _WORK).exists()
    try:
        if has_leftovers:
            with locked(folder, "run", 60.0 if has_plan else 0.0):
                pass
    except InputError:
        if has_plan:
            raise


@contextmanager
def replacing(folder: Path, replaceable: Callable[[], Collection[str]]) -> Iterator[Path]:
    """A scratch folder whose files take the place of the `replaceable` ones, all or none."""
    with locked(folder, "run") as work, reported(folder):
        ours = replaceable()
        stage = work / "new"
        stage.mkdir()
        yield stage
        names = files_in(stage)
        refuse_clashes(folder, names, ours)
        for name in names:
            flush_to_disk(stage / name)
        with new_file(work / "plan.json") as scratch:
            write_json(scratch, {"new": names, "old": sorted(set(ours) - set(names))})
        _finish(folder)


def files_in(folder: Path) -> list[str]:
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def refuse_clashes(folder: Path, names: Iterable[str], ours: Collection[str]) -> None:
    """Refuse to write `names` over any file but those of an earlier run, which are `ours`."""

    def is_ours(name: str) -> bool:
        """Where the file system ignores case, an earlier run's file has many names."""
        twins = (folder / twin for twin in _case_twins(name, ours))
        return name in ours or any(_is_same_file(twin, folder / name) for twin in twins)

    def is_theirs(name: str) -> bool:
        path = folder / name
        taken = os.path.lexists(path) and (not is_ours(name) or path.is_dir())
        return taken or not _is_within(folder, name)

    if theirs := list(filter(is_theirs, names)):
        raise InputError(
            f"{folder}: the run would replace {listing(theirs)}, which no earlier run wrote; "
            "move that away, or choose another folder"
        )


def _case_twins(name: str, others: Iterable[str]) -> list[str]:
    """Those that equal `name` if letter case is ignored."""
    return [other for other in others if other.casefold() == name.casefold()]


def _is_same_file(one: Path, other: Path) -> bool:
    return os.path.lexists(one) and os.path.samestat(one.lstat(), other.lstat())


def _is_within(folder: Path, name: str) -> bool:
    """Whether the path stays inside the folder. It was read from a file, so it may not."""
    path = PurePosixPath(name)
    leaves_on_windows = "\\" in name or ":" in name
    if path.is_absolute() or ".." in path.parts or leaves_on_windows or not path.parts:
        return False
    parents = [folder / parent for parent in path.parents[:-1]]
    if any(parent.is_symlink() or parent.is_file() for parent in parents):
        return False
    # A junction of Windows leads elsewhere too, and is no symbolic link.
    return (folder / name).parent.resolve().is_relative_to(folder.resolve())


def _finish(folder: Path) -> None:
    """Carry out the plan, if there is one. Doing so twice does no harm."""
    work = folder / _WORK
    if (work / "plan.json").is_file():
        try:
            plan = json.loads((work / "plan.json").read_text("utf-8"))
            new, old = ([n for n in plan[key] if _is_within(folder, n)] for key in ("new", "old"))
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{work}: is damaged; delete it") from None
        for name in new:
            if (staged := work / "new" / name).exists():
                # Afterwards, such a twin's name might lead to the new file.
                for twin in _case_twins(name, old):
                    _delete(folder / twin)
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                when_free(folder / name, partial(staged.replace, folder / name), _KEPT)
        for path in (folder / name for name in old if not _case_twins(name, new)):
            _delete(path)
            if path.parent != folder:
                with suppress(OSError):  # it still holds something
                    path.parent.rmdir()
        _delete(work / "plan.json")
    shutil.rmtree(work / "new", ignore_errors=True)


def _delete(path: Path) -> None:
    if not path.is_dir():
        when_free(path, partial(path.unlink, missing_ok=True), _KEPT)

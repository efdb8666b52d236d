"""Replaces some files of a folder together, and leaves the folder and all its other files alone.

New files are staged in a hidden folder within it. Once they are complete, a plan is written beside
them, and from then on the change counts as made: whoever comes next finishes it.
"""

import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from market_sim.errors import InputError, listing
from market_sim.formats.output import new_file, reported, write_json

_WORK = ".market-sim"


@contextmanager
def locked(folder: Path, doing: str, patience: float = 0.0) -> Iterator[Path]:
    """The hidden working folder, for one process at a time. `doing` names what a rival does."""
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
    with held:
        try:
            with reported(folder):
                _finish(folder)
            yield work
        finally:
            if not (work / "plan.json").exists():
                shutil.rmtree(work, ignore_errors=True)
            for path in made:
                with suppress(OSError):  # unless something was written
                    path.rmdir()


def recover(folder: Path) -> None:
    """Finish or discard what a killed process left, or wait for a live one to finish."""
    with reported(folder):
        pending, left = (folder / _WORK / "plan.json").exists(), (folder / _WORK).exists()
    try:
        if left:
            with locked(folder, "run", 60.0 * pending):
                pass
    except InputError:
        if pending:
            raise


@contextmanager
def replacing(folder: Path, replaceable: Callable[[], Collection[str]]) -> Iterator[Path]:
    """A scratch folder whose files take the place of the `replaceable` ones, all or none."""
    with locked(folder, "run") as work, reported(folder):
        ours = replaceable()
        (stage := work / "new").mkdir()
        yield stage
        names = files_in(stage)
        refuse_clashes(folder, names, ours)
        for name in names:
            with (stage / name).open("rb") as file:
                os.fsync(file.fileno())
        with new_file(work / "plan.json") as scratch:
            write_json(scratch, {"new": names, "old": sorted(set(ours) - set(names))})
        _finish(folder)


def files_in(folder: Path) -> list[str]:
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def refuse_clashes(folder: Path, names: Iterable[str], ours: Collection[str]) -> None:
    def is_theirs(name: str) -> bool:
        path = folder / name
        taken = os.path.lexists(path) and (name not in ours or path.is_dir())
        return taken or not _is_within(folder, name)

    if theirs := list(filter(is_theirs, names)):
        raise InputError(
            f"{folder}: the run would replace {listing(theirs)}, which no earlier run wrote; "
            "move that away, or choose another folder"
        )


def _is_within(folder: Path, name: str) -> bool:
    """Names come from files, and so may lead anywhere."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or "\\" in name or not path.parts:
        return False
    parents = [folder / parent for parent in path.parents[:-1]]
    return not any(own.is_symlink() or own.is_file() for own in parents)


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
            if (work / "new" / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (work / "new" / name).replace(folder / name)
        for path in (folder / name for name in old):
            if not path.is_dir():
                path.unlink(missing_ok=True)
            if path.parent != folder:
                with suppress(OSError):  # it still holds something
                    path.parent.rmdir()
        (work / "plan.json").unlink()
    shutil.rmtree(work / "new", ignore_errors=True)

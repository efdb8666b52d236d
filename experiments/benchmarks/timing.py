"""How times and memory are taken and printed."""

import re
import statistics
from collections.abc import Callable
from pathlib import Path
from time import perf_counter


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """After one run that is not counted, so that kernels are loaded."""
    work()
    times = []
    for _ in range(repeats):
        began = perf_counter()
        work()
        times.append(perf_counter() - began)
    return statistics.median(times)


def peak_megabytes(process: int) -> int:
    """On Linux. `getrusage` would count the peak of the parent process too."""
    status = Path(f"/proc/{process}/status").read_text()
    return max(map(int, re.findall(r"VmHWM:\s*(\d+)", status)), default=0) // 1024


def family_megabytes(parent: int) -> list[int]:
    """The peaks of a process and of its children."""
    try:
        return list(map(peak_megabytes, _family(parent)))
    except OSError:  # one has just ended
        return []


def megabytes_together(parent: int) -> int:
    """What a process and its children hold now, with the pages that they share counted once."""
    try:
        maps = "".join(Path(f"/proc/{own}/smaps_rollup").read_text() for own in _family(parent))
    except OSError:
        return 0
    return sum(map(int, re.findall(r"^Pss:\s*(\d+)", maps, re.MULTILINE))) // 1024


def _family(parent: int) -> list[int]:
    children = [path.read_text() for path in Path(f"/proc/{parent}/task").glob("*/children")]
    return [parent, *map(int, " ".join(children).split())]


def row(*cells: object) -> None:
    """A line of a Markdown table."""
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )

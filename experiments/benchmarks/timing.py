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
        children = [path.read_text() for path in Path(f"/proc/{parent}/task").glob("*/children")]
        return list(map(peak_megabytes, [parent, *map(int, " ".join(children).split())]))
    except OSError:  # one has just ended
        return []


def row(*cells: object) -> None:
    """A line of a Markdown table."""
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )

"""What users of sweeps wait for."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

from experiments.benchmarks.timing import family_megabytes, row

_COMMAND = [sys.executable, "-m", "market_sim"]


def sweeps() -> None:
    row("Random markets", "workers", "s", "runs a second", "largest process, MB")
    for runs, jobs in ((300, 2), (3000, 2), (3000, 1)):
        with TemporaryDirectory() as scratch:
            Path(scratch, "e.toml").write_text(f'scenario = "random"\nreplications = {runs}\n')
            began, command = perf_counter(), [*_COMMAND, "sweep", "e.toml", "--jobs", str(jobs)]
            with subprocess.Popen(command, cwd=scratch, stdout=subprocess.DEVNULL) as process:
                peak = 0
                while process.poll() is None:
                    peak = max([peak, *family_megabytes(process.pid)])
                    sleep(0.2)
            seconds = perf_counter() - began
            row(runs, jobs, "failed" if process.returncode else seconds, runs / seconds, peak)

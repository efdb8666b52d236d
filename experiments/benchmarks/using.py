"""What users wait for: sweeps and the live page."""

import re
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

from experiments.benchmarks.timing import family_megabytes, row

_COMMAND = [sys.executable, "-m", "market_sim"]
_QUIET = "--disable-background-networking --disable-component-update --disable-sync --no-first-run"
_SHOWS = [
    ("eleven-zones", "damped", "Round"),
    ("solar-day", "proximal", "Round"),
    ("solar-day", "learners", "Day"),
    ("eleven-zones", "learners", "Day"),
]
# From the click until the new round's picture is decoded and a frame has been painted.
_TIMED_STEP = """async (words) => {
  const began = performance.now(), frame = () => new Promise(requestAnimationFrame);
  [...document.querySelectorAll("button")].find((each) => /step/i.test(each.innerText)).click();
  while (!document.querySelector("#verdict")?.innerText.includes(words)) await frame();
  await document.querySelector("#classroom img").decode();
  await frame();
  return (performance.now() - began) / 1000;
}"""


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


def page() -> None:
    from playwright.sync_api import sync_playwright

    command = [*_COMMAND, "app", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            lines = (re.search(r"http://\S+", line) for line in server.stderr or ())
            address = next(filter(None, lines))[0]
            with sync_playwright() as driver:
                browser = driver.chromium.launch(
                    executable_path=shutil.which("chromium"), args=_QUIET.split()
                )
                tab = browser.new_page(viewport={"width": 1500, "height": 950})
                tab.goto(address)
                tab.wait_for_selector("#verdict")
                row("A step on the live page", "median s", "slowest s")
                for scenario, rule, turn in _SHOWS:
                    for label, option in (("Scenario", scenario), ("Rule", rule)):
                        tab.locator(".v-select", has_text=label).click()
                        tab.get_by_role("option", name=option, exact=True).click()
                        tab.wait_for_timeout(8000)
                    times = [tab.evaluate(_TIMED_STEP, f"{turn} {own}.") for own in range(1, 13)]
                    row(f"{scenario}, {rule}", statistics.median(times), max(times))
        finally:
            server.terminate()

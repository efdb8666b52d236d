"""How long the live page keeps its user waiting, for every scenario with every rule."""

import os
import re
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from experiments.benchmarks.timing import row

_COMMAND = [sys.executable, "-m", "market_sim", "app", "--no-browser", "--port", "0"]
_QUIET = "--disable-background-networking --disable-component-update --disable-sync --no-first-run"
_STEPS = 3

# Every 50 ms the page asks its server a trivial question, which queues behind clicks. A silence is
# the time from when one was due until its answer has been read, so a stalled browser counts too.
_LISTEN_FOR_SILENCE = """
window.longestSilence = 0;
window.WebSocket = class extends WebSocket {
  constructor(...given) {
    super(...given);
    let due;
    const ask = () => this.send(JSON.stringify({
      channel: "shell", content: {}, metadata: {}, parent_header: {},
      header: {msg_id: "are-you-there", msg_type: "kernel_info_request", session: "benchmark"},
    }));
    const askSoon = () => { due = performance.now() + 50; setTimeout(ask, 50); };
    window.startAsking = askSoon;
    this.addEventListener("message", ({data}) => {
      if (typeof data != "string" || !data.includes("are-you-there")) return;
      if (!data.includes("kernel_info_reply")) return;
      window.longestSilence = Math.max(window.longestSilence, (performance.now() - due) / 1000);
      window.answers = (window.answers ?? 0) + 1;
      askSoon();
    });
  }
};
window.secondsUntil = async (began, isDone) => {
  while (!isDone()) await new Promise(requestAnimationFrame);
  return (performance.now() - began) / 1000;
};
window.verdict = () => document.querySelector("#verdict")?.innerText ?? "";
window.stepButton = () =>
  [...document.querySelectorAll("button")].find((each) => /step/i.test(each.innerText));
"""
_TIMED_CHOICE = """async (option) => {
  const began = performance.now(), before = verdict();
  option.click();
  const answered = await secondsUntil(began, () => verdict() != before);
  const ready = await secondsUntil(began, () => /^(Round|Day) 0/.test(verdict()));
  return [answered, ready];
}"""
_TIMED_STEP = """async (turn) => {
  const began = performance.now();
  stepButton().click();
  await secondsUntil(began, () => document.querySelector("#verdict").className
    || verdict().startsWith(`Round ${turn}.`) || verdict().startsWith(`Day ${turn}.`));
  await document.querySelector("#classroom img").decode();
  await new Promise(requestAnimationFrame);
  return (performance.now() - began) / 1000;
}"""


class _Waits(NamedTuple):
    """In seconds."""

    silence: float  # the longest in which the page answered nothing
    answered: float  # from a choice until the page shows that it has heard
    ready: float  # from a choice until its first round can be played
    steps: list[float]  # from a click until the round's picture is painted


def waits() -> None:
    """Each row has the worst of the rules. The first choice of all compiles, and is not counted."""
    row("Scenario", "longest silence, s", "choice answered", "ready", "median step", "slowest step")
    with live_page() as tab:
        rules = options(tab, "Rule")
        for scenario in options(tab, "Scenario"):
            found = [play(tab, scenario, rule) for rule in rules]
            steps = [seconds for own in found for seconds in own.steps]
            silence = max(own.silence for own in found)
            answered, ready = max(own.answered for own in found), max(own.ready for own in found)
            row(scenario, float(silence), answered, ready, statistics.median(steps), max(steps))
    print(f"\nLoad average at the end: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores.")


@contextmanager
def live_page() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with subprocess.Popen(_COMMAND, stderr=subprocess.PIPE, text=True) as server:
        try:
            lines = (re.search(r"http://\S+", line) for line in server.stderr or ())
            address = next(filter(None, lines))[0]
            with sync_playwright() as driver:
                browser = driver.chromium.launch(
                    executable_path=shutil.which("chromium"), args=_QUIET.split()
                )
                tab = browser.new_page(viewport={"width": 1500, "height": 950})
                tab.set_default_timeout(180_000)
                tab.add_init_script(_LISTEN_FOR_SILENCE)
                tab.goto(address)
                tab.wait_for_selector("#classroom img")
                tab.evaluate("startAsking()")
                tab.evaluate(_TIMED_STEP, 1)
                yield tab
        finally:
            server.terminate()


def options(tab: Any, label: str) -> list[str]:
    _menu(tab, label).click()
    tab.get_by_role("option").first.wait_for()
    names = [name.strip() for name in tab.get_by_role("option").all_inner_texts()]
    tab.keyboard.press("Escape")
    tab.get_by_role("option").first.wait_for(state="hidden")
    return names


def play(tab: Any, scenario: str, rule: str) -> _Waits:
    """Choose, step at once, and then wait until the page has nothing left to do."""
    tab.evaluate("window.longestSilence = 0")
    answered, ready, steps = 0.0, 0.0, list[float]()
    for label, name in (("Scenario", scenario), ("Rule", rule)):
        if _menu(tab, label).locator(".v-select__selection").inner_text() != name:
            _menu(tab, label).click()
            times = tab.get_by_role("option", name=name, exact=True).evaluate(_TIMED_CHOICE)
            answered, ready = max(answered, times[0]), max(ready, times[1])
            steps += [tab.evaluate(_TIMED_STEP, turn) for turn in range(1, _STEPS + 1)]
    tab.locator(".busy").wait_for(state="hidden")
    tab.wait_for_function("(before) => window.answers > before", arg=tab.evaluate("answers"))
    return _Waits(tab.evaluate("longestSilence"), answered, ready, steps)


def _menu(tab: Any, label: str) -> Any:
    return tab.locator(".v-select", has_text=label)

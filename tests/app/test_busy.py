"""No choice on the live page blocks it. A market that stands still until the test lets it go on
takes the place of a clock."""

import re
import signal
import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, example, wait_until, write

import market_sim as ms

expect = pytest.importorskip("playwright.sync_api").expect
pytest.importorskip("solara")
pytestmark = pytest.mark.slow

GATE = """
import time
from pathlib import Path

class Gate:
    buses = ("City",)

    def __init__(self, **keys):
        self.asked = 0

    def respond_window(self, signal, window):
        self.asked += 1
        Path("asked").write_text(str(self.asked))
        while self.asked > int(Path("allowed").read_text() or 0):
            time.sleep(0.02)
        return 0 * signal.price

KINDS = {"gate": Gate}
"""


@pytest.fixture
def gated_page(page):
    """The solar day, which no damped rule clears in 200 rounds, with a load that waits."""
    day = example("solar-day") | {"name": "gated", "description": "Held at a gate."}
    day["loads"]["gate"] = {"kind": "gate"}
    write("allowed", "0")
    scenario = [write("gated.toml", day), "--plugin", write("gate.py", GATE)]
    command = [*COMMAND, "app", *scenario, "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://127.0.0.1:\d+", line) for line in server.stderr)
            page.goto(next(filter(None, found))[0])
            yield page
        finally:
            server.send_signal(signal.SIGINT)
            said = server.communicate(timeout=60)[1]
    assert "Traceback" not in said


def select(page, label, option):
    page.locator(".v-select", has_text=label).click()
    page.get_by_role("option", name=option, exact=True).click()


def asked():
    return int((Path("asked").exists() and Path("asked").read_text()) or 0)


def test_another_choice_is_played_while_the_first_stands_still_and_that_is_given_up(gated_page):
    page, step = gated_page, gated_page.get_by_role("button", name="Step")
    wait_until(asked)
    expect(page.locator("#verdict")).to_contain_text("Working.")
    expect(page.locator(".busy")).to_be_visible()
    expect(step).to_be_disabled()

    select(page, "Scenario", "cobweb")
    step.click()
    expect(page.locator("#verdict")).to_contain_text("Round 1.")
    expect(page.locator(".busy")).to_be_hidden()

    write("allowed", "1000")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#verdict")).to_contain_text("Converged")
    assert asked() == 1


def test_first_rounds_are_shown_while_the_rest_are_played(gated_page):
    page, verdict = gated_page, gated_page.locator("#verdict")
    write("allowed", "100")
    page.get_by_role("button", name="Play").click()
    expect(verdict).to_contain_text("Round 14.")
    expect(page.locator(".busy")).to_contain_text("of at most 200 rounds")
    history = ms.clear_day("solar-day", "damped", max_rounds=30).windows[0].history
    residuals, cost = history["residual"], history["generation_cost"][14]
    expect(verdict).to_have_text(
        f"Round 14. Residual {residuals[14]:.1e}. Generation cost ${cost:,.0f}."
    )

    write("allowed", "1000")
    expect(page.locator(".busy")).to_be_hidden()
    expect(verdict).to_contain_text(re.compile(r"Round (1[5-9]|[2-9]\d)\."))

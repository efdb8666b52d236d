"""The report and the live page, in headless Chromium."""

import re
import signal
import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, cli, example, write

import market_sim as ms

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.slow
MARKUP = "</script><img src=x onerror=alert(1)>"


def marked_up_cobweb():
    text = write("m.toml", example("cobweb") | {"description": MARKUP}).read_text()
    return write("m.toml", text.replace('"South"', f'"{MARKUP}"'))


def prices(result, number):
    return [f"{result.history.loc[number, f'lmp.{bus}']:.2f}" for bus in result.market.buses]


def test_report_slider_and_play(page):
    cli("run", marked_up_cobweb(), "--update", "undamped", "--out", "run")
    result = ms.load_run("run")
    page.goto(Path("run/report.html").resolve().as_uri())
    expect(page.locator("#verdict")).to_contain_text("Not converged: cycling with period 2")
    expect(page.locator(".price")).to_have_text(prices(result, result.rounds))
    page.locator("#slider").fill("2")
    expect(page.locator("#position")).to_have_text(f"Round 2 of {result.rounds}")
    expect(page.locator(".price")).to_have_text(prices(result, 2))
    page.click("#play")
    expect(page.locator("#position")).to_have_text(f"Round {result.rounds} of {result.rounds}")
    expect(page.locator("#prices")).to_contain_text(MARKUP)
    assert page.locator("img[src=x]").count() == 0


def test_report_of_a_day(page):
    hours = "grid.hours=[{hour='dawn', City=100}, {hour='noon', City=900}]"
    assert cli("run", "price-step", "--set", hours, "--out", "run").status == 4
    page.goto(Path("run/report.html").resolve().as_uri())
    expect(page.locator("#position")).to_have_text("noon: Infeasible")
    page.locator("#slider").fill("1")
    expect(page.locator(".price")).to_have_text(["20.00", "45.00"])


def test_report_of_a_window_plays_its_rounds(page):
    assert cli("run", "solar-day", "--out", "run").status == 0
    page.goto(Path("run/report.html").resolve().as_uri())
    last = page.locator("#rounds figure > svg").first.inner_html()
    page.locator("#rounds input").fill("2")
    expect(page.locator("#rounds output")).to_contain_text("Round 2 of")
    assert page.locator("#rounds figure > svg").first.inner_html() != last


@pytest.fixture
def live_page():
    pytest.importorskip("solara")
    command = [*COMMAND, "app", marked_up_cobweb(), "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield next(
                found[0]
                for line in server.stderr
                if (found := re.search(r"http://127.0.0.1:\d+", line))
            )
        finally:
            server.send_signal(signal.SIGINT)
            said = server.communicate(timeout=60)[1]
    assert "Traceback" not in said


def test_live_page(live_page, page):
    verdict, shown = (
        page.locator("#verdict"),
        page.locator("#classroom tbody tr").first.locator("td"),
    )

    def press(name):
        page.get_by_role("button", name=name).click()

    def step_and_compare(result, number):
        press("Step")
        expect(verdict).to_contain_text(f"Round {number}.")
        expect(shown).to_have_text(["LMP, $/MWh", *prices(result, number)])

    def select(label, option):
        page.locator(".v-select", has_text=label).click()
        page.get_by_role("option", name=option, exact=True).click()

    def slide(name, key):
        page.locator(f".slider-{name} [role=slider]").first.press(key)

    page.goto(live_page)
    expect(verdict).to_contain_text(f"Round 0. {MARKUP}")
    damped = ms.clear(ms.load("cobweb"), "damped")
    for number in (1, 2):
        step_and_compare(damped, number)
    assert page.locator("img[src=x]").count() == 0
    press("Reset")
    expect(verdict).to_contain_text("Round 0.")
    step_and_compare(damped, 1)

    slide("energy_kwh", "ArrowRight")
    expect(verdict).to_contain_text("Round 0.")
    for number in (1, 2):
        step_and_compare(
            ms.clear(ms.load("cobweb", {"loads.compute.energy_kwh": 11}), "damped"), number
        )

    select("Rule", "undamped")
    expect(verdict).to_contain_text("Round 0.")
    press("Play")
    expect(verdict).to_contain_text("Not converged: cycling with period 2")

    select("Scenario", "eleven-zones")
    expect(verdict).to_contain_text("Round 0. Synthetic. Cheap power")
    step_and_compare(ms.clear(ms.load("eleven-zones"), "undamped"), 1)
    slide("line_percent", "Home")
    expect(verdict).to_contain_text(re.compile(r"Infeasible\. .* MW cannot be served"))

    select("Scenario", "rebound")
    expect(page.get_by_text("cars: vehicles scaled by 1")).to_be_visible()
    press("Step")
    expect(verdict).to_contain_text("Round 1.")
    first = ms.dispatch(ms.load("rebound")).lmp.iloc[::2, 0]
    expect(shown).to_have_text(["LMP, $/MWh", *(f"{price:.2f}" for price in first)])

    select("Rule", "learners")
    expect(verdict).to_contain_text("Day 0.")
    select("Scenario", "eleven-zones")
    expect(verdict).to_contain_text("Day 0. Synthetic. Cheap power")
    slide("memory", "Home")
    expect(page.get_by_text("Memory: 0", exact=True)).to_be_visible()
    page.wait_for_timeout(1500)  # the slider's rest
    press("Step")
    expect(verdict).to_contain_text("Day 1.")
    press("Step")
    away = ms.learn(ms.load("eleven-zones"), days=60, memory=0).history["price_distance"][2]
    expect(verdict).to_contain_text(f"Day 2. Prices are up to {away:.1%}")
    assert not re.search("Threads|Render Interval", page.inner_text("body"))

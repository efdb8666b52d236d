import shutil
import signal

import pytest
from helpers import SHARED
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_QUIET_BROWSER = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


def pytest_configure():
    # A background job ignores Ctrl-C, and so would the commands that tests start and interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def shared(monkeypatch):
    """The folder of reference answers and public data, which also stands in for downloads."""
    if SHARED is None:
        pytest.skip("MARKET_SIM_REFERENCE does not name the folder of reference answers")
    monkeypatch.setenv("MARKET_SIM_DATA", str(SHARED / "data"))
    return SHARED


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def page():
    """A tab of headless Chromium. The test fails on a script error or a request that leaves."""
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        pytest.skip("chromium is not on PATH")
    faults = []

    def guard(route):
        if route.request.url.startswith(("file:", "http://127.0.0.1:")):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=found, args=_QUIET_BROWSER)
        tab = browser.new_page(viewport={"width": 1500, "height": 950})
        tab.set_default_timeout(45_000)
        playwright.expect.set_options(timeout=45_000)
        tab.route("**/*", guard)
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("response", lambda answer: answer.status >= 400 and faults.append(answer.url))
        yield tab
        browser.close()
    assert not faults

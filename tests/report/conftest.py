"""Result folders that several tests read, and a browser."""

from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.report.folders import reported
from tests.support import require_command

PATIENCE_MS = 120_000  # Playwright's own 5 s and 30 s are too short for a loaded machine


@pytest.fixture(scope="session")
def two_failures(tmp_path_factory):
    return reported(Path(__file__).with_name("two-failures.yaml"), tmp_path_factory.mktemp("two-failures"))


@pytest.fixture(scope="module")
def browser():
    chromium = require_command("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_page(browser):
    """Opens a folder's page with no network. An error, a message or a request from it fails the test."""
    surprises, contexts = [], []

    def open_page(results, width=1280):
        address = (results.folder / "report.html").as_uri()
        contexts.append(browser.new_context(offline=True, viewport={"width": width, "height": 900}))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: surprises.append(error))
        page.on("console", lambda message: surprises.append(message.text))
        page.on("request", lambda request: request.url == address or surprises.append(request.url))
        page.goto(address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not surprises

"""The report, in Chromium."""

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from routebench.analysis.published import set_beside
from routebench.record.results import load_results
from routebench.report.files import write_report
from tests.runs import run_scenario
from tests.support import require_command

PATIENCE_MS = 120_000  # Playwright's own 5 s and 30 s are too short for a loaded machine
ODD = "</script><img src=x onerror=alert(1)>$x^{$"
SCENARIO = {
    "name": "<b>bold</b>",
    "topology": {
        "routers": ["a", "b", ODD],
        "links": [{"ends": ["a", "b"]}, {"ends": ["b", ODD]}, {"ends": [ODD, "a"]}],
    },
    "protocol": ["rip", "ospf"],
    "profile": "fast",
    "duration": "40s",
    "traffic": [{"from": "a", "to": ODD, "rate": "1Mbit"}],
    "events": [{"at": "10s", "link": ["a", ODD], "do": "blackhole"}],
    "sweep": {"link_defaults.delay": ["1ms", "5ms"]},
    "repeat": 2,
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    runs = run_scenario(SCENARIO, tmp_path_factory.mktemp("report"), backend="sim")
    return write_report(load_results(runs[0].folder.parents[1]))


@pytest.fixture(scope="module")
def browser():
    chromium = require_command("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, report):
    page = browser.new_context(offline=True).new_page()
    page.set_default_timeout(PATIENCE_MS)
    surprises = []
    page.on("pageerror", lambda error: surprises.append(error))
    page.on("console", lambda message: surprises.append(message.text))
    page.on("request", lambda request: request.url == report.as_uri() or surprises.append(request.url))
    page.goto(report.as_uri())
    yield page
    assert not surprises


def click_moment(page, lane, t):
    track = page.locator(".track").nth(lane)
    track.click(position={"x": track.bounding_box()["width"] * t / 40, "y": 10})


def test_it_leads_with_the_comparison_and_names_stay_text(page):
    expect(page.locator("h1")).to_have_text("<b>bold</b>")
    expect(page.locator("#provenance")).to_contain_text("SIMULATED")
    expect(page.locator("#comparison tbody tr")).to_have_count(4)
    expect(page.locator("#topology text").last).to_have_text(ODD)
    pictures = page.evaluate("[...document.images].map((image) => [image.alt, image.naturalWidth > 0])")
    assert pictures == [["sweep", True], ["over-time", True], ["phases", True]]


def test_a_moment_shows_who_could_not_reach_whom(page):
    click_moment(page, 0, 15)
    expect(page.locator("#moment li")).to_have_text([f"a cannot reach {ODD}", f"{ODD} cannot reach a"])
    expect(page.locator("#topology .pair")).to_have_count(2)
    expect(page.locator("#topology .link.blackhole")).to_have_count(1)
    click_moment(page, 1, 20)
    expect(page.locator("#moment")).to_contain_text("Forwarding is correct")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#moment")).to_contain_text("cannot reach")


def test_another_sweep_point_can_be_chosen(page):
    page.select_option("#point", "link_defaults.delay = 1ms")
    expect(page.locator("#moment")).to_contain_text("001-rip")


def test_plots_are_saved_and_say_where_they_come_from(report):
    for name in ("sweep", "timeline", "over-time", "phases"):
        assert (report.parent / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert "SIMULATED" in (report.parent / "plots" / f"{name}.svg").read_text()


def test_published_figures_meet_their_own_cells(tmp_path):
    path = tmp_path / "loss.csv"
    path.write_text(
        "# Study A\nloss,protocol,metric,published\n10%,ospf,outage_s,35\n20%,ospf,outage_s,105\n"
    )
    ours = pd.DataFrame({"loss": ["0%", "20%"], "protocol": "ospf", "event": "", "metric": "outage_s"})
    published = set_beside(ours, path)
    assert (published.source, published.table["published"].tolist()) == ("Study A", [105])
    assert set_beside(ours.drop(columns="loss"), path) is None

"""The report, in Chromium."""

import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect

from routebench.analysis.published import set_beside
from routebench.record.results import load_results
from routebench.report.files import write_report
from tests.report.folders import reported
from tests.report.readable import PHONE, assert_readable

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
def sweep(tmp_path_factory):
    return reported(SCENARIO, tmp_path_factory.mktemp("report"))


def click_moment(page, lane, t):
    page.locator("#timelines").scroll_into_view_if_needed()
    box = page.locator(".track").nth(lane).bounding_box()
    page.mouse.click(box["x"] + box["width"] * t / 40, box["y"] + 10)


def column(page, table, number):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_inner_texts()


def test_it_leads_with_what_happened_and_names_stay_text(open_page, sweep):
    page = open_page(sweep)
    expect(page.locator("h1")).to_have_text("<b>bold</b>")
    expect(page.locator("#provenance")).to_contain_text("SIMULATED")
    expect(page.locator("h2").first).to_have_text("What happened")
    expect(page.locator("#stories dd").first).to_contain_text(f"Link {ODD}-a went silent at 10 s")
    expect(page.locator("#comparison tbody tr")).to_have_count(4)
    assert ODD in page.locator("#topology text").all_text_contents()
    pictures = page.evaluate("[...document.images].map((image) => [image.alt, image.naturalWidth > 0])")
    assert pictures == [["sweep", True], ["over-time", True], ["phases", True]]


def test_a_moment_shows_who_could_not_reach_whom(open_page, sweep):
    page = open_page(sweep)
    click_moment(page, 0, 15)
    assert set(page.locator("#pair option").all_text_contents()) == {
        f"a cannot reach {ODD}",
        f"{ODD} cannot reach a",
    }
    expect(page.locator("#topology .link.blackhole")).to_have_count(1)
    click_moment(page, 1, 20)
    expect(page.locator("#moment")).to_contain_text("Forwarding is correct")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#moment")).to_contain_text("cannot reach")
    page.select_option("#point", "link_defaults.delay = 1ms")
    expect(page.locator("#moment")).to_contain_text("001-rip")


def test_it_opens_on_the_worst_fault_with_one_path_and_zooms_to_a_millisecond(open_page, two_failures):
    page = open_page(two_failures)
    expect(page.locator("#fault option:checked")).to_contain_text(re.compile(r"10 s: .*black hole for 3\."))
    source, *_, destination = page.locator("#pair option:checked").text_content().split()
    hops = page.locator("#hops li").all_text_contents()
    assert len(hops) == page.locator("#topology .hop").count() == 2
    assert hops[0].startswith(f"{source} sends it to ") and source != destination
    assert hops[1] == f"{hops[0].split()[-1]} sends it onto r4-r1, where it is lost"
    page.click("#zoom-fault")
    shares = page.locator(".period.blackhole").first.bounding_box(), page.locator(".track").bounding_box()
    assert shares[0]["width"] / shares[1]["width"] == pytest.approx(2 / 3, abs=0.02)
    for _ in range(7):
        page.locator("#timelines").press("+")
    expect(page.locator("#window")).to_have_text("1 ms from 9.9995 s")
    assert_readable(page, 1280)
    page.click("#zoom-whole")
    expect(page.locator("#window")).to_have_text("20 s from 0 s")
    box = page.locator(".track").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 5)
    page.mouse.up()
    expect(page.locator("#window")).to_have_text(re.compile(r"(5|4\.99|5\.01) s from (5|4\.99)"))


def test_a_swept_event_has_one_column_which_sorts(open_page, two_failures):
    page = open_page(two_failures)
    expect(page.locator("#convergence th")).to_have_text(["events.0.link", "blackhole at 10s"])
    slowest_first = two_failures.events.sort_values("convergence_s", ascending=False)["target"].tolist()
    page.click("#convergence th.number")
    assert column(page, "convergence", 1) == slowest_first
    page.click("#convergence th.number")
    assert column(page, "convergence", 1) == slowest_first[::-1]
    assert "runs" not in page.locator("#comparison th").all_text_contents()
    expect(page.locator("#comparison-note")).to_contain_text("In every row: runs ok")


@pytest.mark.parametrize("width", [1280, PHONE])
def test_it_fits_the_screen_and_no_label_covers_another(open_page, sweep, two_failures, width):
    for results in (sweep, two_failures):
        assert_readable(open_page(results, width), width)


def test_what_never_worked_ranks_worst(open_page, tmp_path):
    scenario = {"topology": "line3", "protocol": "ospf", "profile": "fast", "duration": "10s"}
    results = reported(scenario | {"sweep": {"link_defaults.loss": ["0%", "99.9%", "1%"]}}, tmp_path)
    page = open_page(results)
    page.locator("#comparison th", has_text="Outage").click()
    assert column(page, "comparison", 1)[0] == "99.9%"
    expect(page.locator("#comparison tbody tr").first).to_contain_text("never worked")
    assert "never worked" in (results.folder / "plots/sweep.svg").read_text()


def test_an_interrupted_sweep_says_so(open_page, two_failures, tmp_path):
    folder = shutil.copytree(two_failures.folder, tmp_path / "cut")
    for table in (folder / "runs.csv", folder / "events.csv"):
        table.write_text("".join(table.read_text().splitlines(keepends=True)[:3]))
    write_report(results := load_results(folder))
    expect(open_page(results).locator("#shortfall")).to_contain_text("only 2 of 4 runs finished")
    assert "INCOMPLETE" in (folder / "plots/sweep.svg").read_text()


@pytest.mark.slow
def test_a_hundred_routers_are_readable(open_page, tmp_path):
    links = [{"ends": [f"r{n}", f"r{n + step}"]} for n in range(100) for step in (1, 10) if n + step < 100]
    grid = {"routers": [f"r{n}" for n in range(100)], "links": links}
    scenario = {"topology": grid, "protocol": "eigrp", "profile": "fast", "duration": "12s"}
    results = reported(scenario | {"events": [{"at": "6s", "router": "r44", "do": "fail"}]}, tmp_path)
    for width in (1280, PHONE):
        page = open_page(results, width)
        expect(page.locator("#topology .router")).to_have_count(100)
        assert 0 < page.locator("#topology .hop").count() <= page.locator("#hops li").count()
        assert_readable(page, width)


def test_plots_are_saved_and_say_where_they_come_from(sweep):
    for name in ("sweep", "timeline", "over-time", "phases"):
        assert (sweep.folder / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert "SIMULATED" in (sweep.folder / "plots" / f"{name}.svg").read_text()


def test_published_figures_meet_their_own_cells(tmp_path):
    path = tmp_path / "loss.csv"
    path.write_text(
        "# Study A\nloss,protocol,metric,published\n10%,ospf,outage_s,35\n20%,ospf,outage_s,105\n"
    )
    ours = pd.DataFrame({"loss": ["0%", "20%"], "protocol": "ospf", "event": "", "metric": "outage_s"})
    published = set_beside(ours, path)
    assert (published.source, published.table["published"].tolist()) == ("Study A", [105])
    assert set_beside(ours.drop(columns="loss"), path) is None


def test_a_folder_with_no_valid_run_gives_a_page_with_no_figure(open_page, two_failures, tmp_path):
    folder = shutil.copytree(two_failures.folder, tmp_path / "invalid")
    (folder / "runs.csv").write_text((folder / "runs.csv").read_text().replace(",ok,,", ",invalid,late,"))
    write_report(results := load_results(folder))
    page = open_page(results)
    assert set(page.locator("td.number").all_text_contents()) == {"-"}
    assert page.locator("#remarks li").first.text_content() == "001-ospf-builtin-s1 invalid: late"

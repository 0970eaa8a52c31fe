"""The top of a survey's page."""

import pytest
from playwright.sync_api import expect

import routebench
from routebench.record.results import load_results
from routebench.report.files import write_report
from routebench.report.stories import headline_stories
from routebench.report.survey import read_survey
from tests.report.readable import PHONE, assert_readable

# A triangle, and a site that hangs from it by one link.
LINKS = [{"ends": list(ends)} for ends in ("ab", "bc", "ca", "cd")]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    out = tmp_path_factory.mktemp("survey") / "out"
    scenario = {
        "topology": {"routers": list("abcd"), "links": LINKS},
        "protocol": "ospf",
        "profile": "fast",
        "duration": "10s",
    }
    routebench.run_survey(scenario, backend="sim", out=out)
    write_report(results := load_results(out))
    return results


def test_each_link_and_router_has_the_colour_of_its_worst_failure(survey):
    plot = read_survey(survey).plot
    meaning = {style.colour: style.label for style in plot.legend.styles}
    [network] = plot.charts
    marks = {network.layout["links"][number]["label"]: mark for number, mark in network.links.items()}
    marks |= network.routers
    assert {name for name, mark in marks.items() if meaning[mark.colour] == "cuts pairs off"} == {"c-d", "c"}
    lost = survey.failures.groupby("target")["lost_pair_s"].max().drop(["c-d", "c"]).sort_values()
    weights = [marks[name].weight for name in lost.index]
    assert weights == sorted(weights) and (weights[0], weights[-1]) == (0, 1)
    assert marks[survey.failures["target"][0]].note == "#1"


@pytest.mark.parametrize("width", [1280, PHONE])
def test_the_page_opens_with_the_network_and_the_ten_worst(open_page, survey, width):
    page = open_page(survey, width)
    assert page.locator("h2").first.text_content() == "Which failure hurts most"
    assert page.locator("img").first.get_attribute("alt") == "survey"
    names = (survey.failures["event"] + " " + survey.failures["target"]).tolist()
    assert page.locator("#worst td:nth-child(2)").all_text_contents() == names[:10]
    expect(page.locator("#failures tbody tr")).to_have_count(16)
    assert "which only another link would mend" in page.locator("#stories dd").first.text_content()
    assert_readable(page, width)


def test_a_slow_protocol_does_not_fill_the_list(tmp_path):
    routebench.run_survey("ring3", protocol="ospf,rip", backend="sim", do="blackhole", out=tmp_path / "out")
    results = load_results(tmp_path / "out")
    ranks = [labels[0] for labels, _ in read_survey(results).worst.rows]
    assert ranks == [*"123456", *"123456"]
    stories, _ = headline_stories(results, 2)
    assert len({story.cell for story in stories}) == 2

"""Each event in words, and the printed tables."""

import json
import re
import shutil
from pathlib import Path

import pytest
from rich.console import Console

from routebench.record.results import load_results
from routebench.report.stories import headline_stories, tell
from routebench.report.terminal import print_results
from routebench.report.wording import format_value
from tests.cli.command import routebench
from tests.report.folders import simulated

STORED = Path(__file__).parents[1] / "formats/v1/results"
SILENCE = {"at": "10s", "link": ["r1", "r2"], "do": "blackhole"}
RING = {"topology": "ring4", "protocol": "ospf", "profile": "fast", "duration": "30s", "events": [SILENCE]}


def stories(results):
    return list(tell(results, results.runs))


def printed(results, capsys):
    print_results(Console(), results)
    return capsys.readouterr().out


def test_a_silent_failure_names_the_timer_its_share_and_bfd(two_failures):
    story, row = stories(two_failures)[0], two_failures.events.iloc[0]
    timeline = (two_failures.run_folder(story.run) / "timeline.jsonl").read_text().splitlines()
    note = next(json.loads(line) for line in timeline if "dead timer" in line)
    assert story.text.startswith(
        f"Link r1-r2 went silent at 10 s; {note['router']}'s dead timer fired "
        f"{format_value('s_s', note['t'] - 10)} later, which is over 99% of the outage. "
        f"{row['pairs_hit']} pairs lost delivery in an outage of {format_value('s_s', row['outage_s'])}"
    )
    assert story.text.endswith("BFD would shorten this.")


@pytest.mark.parametrize("protocol", ["rip", "ospf", "eigrp", "dopt"])
def test_bfd_does_shorten_what_it_is_named_for_and_is_then_not_named(protocol, tmp_path):
    [before] = stories(simulated(RING | {"protocol": protocol}, tmp_path))
    [after] = stories(simulated(RING | {"protocol": protocol, "settings": {"bfd": {}}}, tmp_path))
    assert (before.remedy, after.remedy, after.detection.how) == ("BFD", None, "bfd")
    assert after.figures["outage_s"] < before.figures["outage_s"] / 2


@pytest.mark.parametrize(
    ("change", "words", "remedy"),
    [
        ({"events": [SILENCE | {"do": "down"}]}, "saw the carrier go at once", None),
        ({"events": [SILENCE | {"do": "down"}], "profile": "default"}, "already wrong before it", None),
        (
            {"events": [SILENCE | {"do": "down", "at": "100s"}], "profile": "default", "duration": "150s"},
            "to compute",
            "shorter SPF timers",
        ),
        ({"topology": "line3"}, "4 pairs had no path left", "another link"),
        ({"duration": "11s"}, "still wrong at the next event or the end", None),
        (
            {"events": [SILENCE, SILENCE | {"link": ["r3", "r4"]}]},
            "r2 went silent and link r3",
            "another link",
        ),
        ({"events": []}, "No event was scheduled, and no route changed again", None),
    ],
    ids=["carrier", "start-up", "spf", "partition", "cut short", "two at once", "no event"],
)
def test_a_remedy_is_named_only_where_the_record_supports_it(change, words, remedy, tmp_path):
    [story] = stories(simulated(RING | change, tmp_path))
    assert words in story.text and story.remedy == remedy


def test_routers_that_give_no_account_are_told_by_their_first_and_last_changes(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "mute")
    for path in folder.glob("runs/*/timeline.jsonl"):
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(line for line in lines if '"kind":"note"' not in line))
    story = stories(load_results(folder))[2]
    assert re.match(
        r"Link main went silent at 2.5 s; the first route changed 1\.8\d s later, at ", story.text
    )
    assert "after 1.85 s" in story.text and story.remedy is None


def test_an_invalid_run_gives_no_figure(two_failures):
    runs = two_failures.runs.head(1).assign(status="invalid", reason="timers were late")
    [story] = tell(two_failures, runs)
    assert story.text == "The run is invalid, so it says nothing of the network: timers were late."


def test_the_page_takes_the_worst_where_there_are_too_many(two_failures):
    chosen, count = headline_stories(two_failures, 2)
    worst = two_failures.events.nlargest(2, "lost_pair_s")["run"].tolist()
    assert ([story.run for story in chosen], count) == (worst, 4)


def test_the_command_explains_a_stored_folder_in_words_and_as_json(tmp_path):
    words = routebench("explain", STORED).stdout
    assert (
        "on the kernel" in words and "a's hold timer fired 838 ms later, which is 96% of the outage" in words
    )
    told = json.loads(routebench("explain", STORED / "runs/002-eigrp-builtin-s7", "--json").stdout)
    assert [(each["at_s"], each["remedy"]) for each in told["explanations"]] == [(2.5, "BFD"), (6, None)]
    assert "runs.csv" in routebench("explain", tmp_path, status=2).stderr


def test_a_swept_event_is_printed_as_one_column(two_failures, capsys):
    heading, _, *rows = printed(two_failures, capsys).split("after each event\n\n")[1].splitlines()
    assert heading.split() == ["events.0.link", "blackhole", "at", "10s"]
    figures = two_failures.events[["target", "convergence_s"]].to_numpy()
    assert [row.split(None, 1) for row in rows] == [[link, format_value("s_s", s)] for link, s in figures]


def test_the_demo_says_why_rip_converges_for_longer_than_it_is_unstable(tmp_path, capsys):
    results = simulated("demo", tmp_path, protocols=["rip"])
    assert results.events["convergence_s"][0] > results.runs["cumulative_instability_s"][0]
    assert "instability leaves out quiet waits" in printed(results, capsys)
    assert "counts as convergence but not as instability" in stories(results)[0].text

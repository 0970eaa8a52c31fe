"""Each event is charged its own losses, and an empty figure says what kind of empty it is."""

import io
import json

import pytest
from pytest import approx
from rich.console import Console

import routebench
from routebench.analysis import detours
from routebench.analysis.compare import compare
from routebench.analysis.expectations import missed_expectations
from routebench.analysis.replay import measure
from routebench.analysis.statistics import summarize
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.results import load_results
from routebench.record.run import RunRecord
from routebench.report.tables import convergence
from routebench.report.terminal import print_comparison, print_results
from tests.analysis.test_statistics import results as made_up
from tests.cases.test_attribution import TRIANGLE, run
from tests.cases.test_judge import warned
from tests.simulation import simulate

BOW_TIE = [*TRIANGLE, "cd", "de", "ec"]
HARMS = ("outage_s", "loop_s", "lost_pair_s", "pairs_hit")


def harms(event):
    return [event.figures[name] for name in HARMS]


@pytest.mark.parametrize("second", [("de", "down"), ("de", "set", {"cost": 3})])
def test_overlapping_events_have_the_losses_that_each_has_alone(second):
    events = [(20, "ab", "blackhole"), (21, *second)]
    together = run(BOW_TIE, 35, *events, phase="fixed").events
    for event, found in zip(events, together, strict=True):
        [alone] = run(BOW_TIE, 35, event, phase="fixed").events
        assert harms(found) == approx(harms(alone), abs=1e-6)
    assert together[0].outage_s > 2
    assert [event.why_empty.partition(":")[0] for event in together] == ["unfinished", "not attributable"]


def test_losses_that_cannot_be_told_apart_are_empty():
    found = run(
        [*TRIANGLE, "cd", "db"], 35, (20, "ab", "blackhole"), (21, "ca", "blackhole"), (22, "cd", "blackhole")
    )
    assert harms(found.events[1]) == [None] * 4 and "no outage_s" in found.events[1].why_empty
    assert warned(found, "has no")


def test_a_probe_is_not_charged_to_the_later_event():
    probes = [{"from": "a", "to": "b", "interval": "100ms"}]
    later = run(BOW_TIE, 35, (20, "ab", "blackhole"), (21, "de", "down"), probes=probes).events[1]
    assert later.probe_outage_s is None and "no probe_outage_s" in later.why_empty


def timeline_without_notes(lab, tmp_path):
    """As if the routers, like BIRD, told nothing of their adjacencies."""
    lab.run_until(lab.plan.duration)
    lab.metrics()
    lines = lab.timeline_path.read_text().splitlines(keepends=True)
    (path := tmp_path / "timeline.jsonl").write_text(
        "".join(line for line in lines if json.loads(line)["kind"] != "note")
    )
    return path


@pytest.mark.parametrize("foreseen", [True, False])
def test_a_silent_router_s_flaps_do_not_lengthen_a_figure(foreseen, tmp_path):
    scenario = {
        "topology": {"routers": list("abcd"), "links": [{"ends": list(e)} for e in [*TRIANGLE, "cd", "da"]]},
        "routers": {"d": {"settings": {"rip": {"update": "1s", "timeout": "2s"}}}},
        "protocol": "rip",
        "profile": "fast",
        "duration": "200s",
        "events": [{"at": "100s", "link": ["a", "b"], "do": "down"}],
    }
    path = timeline_without_notes(simulate(scenario), tmp_path)
    if not foreseen:
        header, rest = path.read_text().split("\n", 1)
        path.write_text(json.dumps(json.loads(header) | {"obstacles": []}) + "\n" + rest)
    found = measure(path)
    assert found.events[0].convergence_s is None and warned(found, "flapped")


@pytest.mark.parametrize("seconds", [10.5, 11.5, 30])
def test_a_large_lab_s_search_finds_the_same_detour(seconds, monkeypatch):
    def detour():
        links = [("ab", {"network": "broadcast"}), "bc", "cd", "da", ("bd", {"cost": 2}), "cd"]
        return run(links, seconds, (1, "ab", "down"), (10, "ab", "up")).detour

    plain = detour()
    monkeypatch.setattr(detours, "_MOST_WITHOUT_ARRAYS", 0)
    assert detour() == plain and (plain is None) == (seconds == 30)


@pytest.mark.parametrize(
    ("impl", "at", "tied"), [("builtin", 225, True), ("builtin", 300, False), ("bird", 300, True)]
)
def test_repeats_that_an_earlier_event_ties_to_one_phase_say_so(impl, at, tied):
    steps = {100: "down", 200: "up", at: "blackhole"}
    events = [{"at": f"{at}s", "link": ["r1", "r2"], "do": do} for at, do in steps.items()]
    scenario = {"topology": "ring4", "impl": impl, "repeat": 2, "duration": "400s", "events": events}
    plans = plan_runs(load_scenario(scenario), backend="netns")
    assert any("much the same phase" in warning for warning in plans[0].warnings) == tied


def printed(printer, what):
    printer(Console(file=(text := io.StringIO())), what)
    return text.getvalue()


def test_an_unfinished_convergence_is_not_called_never(tmp_path):
    scenario = {
        "topology": "ring4",
        "profile": "fast",
        "duration": "30s",
        "events": [{"at": "20s", "link": ["r1", "r2"], "do": "blackhole"}],
    }
    for name, duration in (("whole", "30s"), ("short", "21s")):
        routebench.run_scenario(scenario | {"duration": duration}, backend="sim", out=tmp_path / name)
    whole, short = load_results(tmp_path / "whole"), load_results(tmp_path / "short")
    assert "unfinished" in printed(print_results, short).partition("convergence after")[2].split("\n\n")[1]
    [(_, [figure])] = convergence(summarize(short), ["protocol"]).rows
    assert figure.text == "unfinished"
    assert "unfinished in 0 of 1, then 1 of 1" in printed(print_comparison, compare(whole, short))
    assert [c.verdict for c in compare(short, whole).changes if "convergence_s" in c.what] == ["changed"]
    expect = load_scenario(scenario | {"expect": {"convergence_s": "< 9"}}).expect
    [miss] = missed_expectations(expect, [RunRecord.read(short.run_folder(short.runs["run"][0]))])
    assert "unfinished: the run ended" in miss


def test_a_figure_that_cannot_be_attributed_does_not_flatter_a_median():
    folder = made_up([1, 2, 3, 4, 5, 6, 7, 8, None])
    folder.events["why_empty"] = [""] * 8 + ["not attributable: it flapped"]
    summary = summarize(folder)
    [row] = summary[summary["metric"] == "convergence_s"].to_dict("records")
    assert [row[key] for key in ("median", "median_low", "never", "not_attributable")] == [5, 1, 0, 1]
    [(_, [figure])] = convergence(summary, ["protocol"]).rows
    assert figure.text == "at most 5 s" and "1 of 9 not attributable" in figure.small

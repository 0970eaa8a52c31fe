"""`compare` and the statistics on real sweeps: false alarms, regressions, and what cannot be compared."""

import json
import shutil
from dataclasses import replace
from math import inf, isnan
from random import Random

import pytest

import routebench
from routebench.analysis.compare import compare
from routebench.analysis.statistics import summarize
from routebench.record.results import load_results
from tests.support import seeds

POOL = len(seeds(10, 60))
LOSSY_LAN = {"topology": "line2", "duration": "600s", "link_defaults": {"network": "broadcast"}}
LOSSY = LOSSY_LAN | {
    "protocol": ["ospf", "eigrp"],
    "sweep": {"link_defaults.loss": ["40%", "20%", "10%", "30%"][: len(seeds(2, 4))]},
}
FAULTS = {
    "topology": "ring4",
    "profile": "fast",
    "protocol": ["ospf", "eigrp", "rip"],
    "duration": "70s",
    "events": [
        {"at": "15s", "link": "r1-r2", "do": "down"},
        {"at": "25s", "link": "r1-r2", "do": "up"},
        {"at": "40s", "link": "r3-r4", "do": "blackhole"},
    ],
}


def run(folder, scenario, **options):
    routebench.run_scenario(scenario, backend="sim", out=folder, **options)
    return load_results(folder)


def only(results, kept):
    runs = results.runs[kept].reset_index(drop=True)
    events = results.events[results.events["run"].isin(runs["run"])].reset_index(drop=True)
    return replace(results, runs=runs, events=events)


def of_seeds(results, chosen):
    return only(results, results.runs["seed"].isin(chosen))


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    return run(tmp_path_factory.mktemp("lossy"), LOSSY, repeat=POOL)


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    return run(tmp_path_factory.mktemp("faults"), FAULTS, repeat=POOL)


@pytest.mark.parametrize("sweep", ["lossy", "faults"])
def test_a_scenario_seldom_differs_from_itself(request, sweep):
    results, splits = request.getfixturevalue(sweep), seeds(5, 200)
    for repeat in (repeat for repeat in (1, 2, 3, 4, 5, 10, 20) if 2 * repeat <= POOL):
        draws = (Random(split).sample(range(1, POOL + 1), 2 * repeat) for split in splits)
        sides = ((of_seeds(results, draw[:repeat]), of_seeds(results, draw[repeat:])) for draw in draws)
        alarms = sum(not compare(old, new).passed for old, new in sides)
        assert alarms <= max(1, 0.05 * len(splits)), f"with {repeat} runs a side"


@pytest.mark.parametrize(
    ("slower", "what"),
    [
        ({"settings.ospf.dead": "8s"}, "convergence_s, blackhole r3-r4 at 40s"),
        ({"settings.ospf.spf": {"schedule": "hold", "delay": "150ms"}}, "convergence_s, down r1-r2 at 15s"),
    ],
)
def test_a_slower_timer_is_a_regression_at_any_repeat(faults, tmp_path, slower, what):
    old = only(faults, faults.runs["protocol"] == "ospf")
    new = run(tmp_path, FAULTS, protocol="ospf", overrides=slower, seed=101, repeat=5)
    for repeat in (1, 2, 3, 5):
        sides = of_seeds(old, range(1, 1 + repeat)), of_seeds(new, range(101, 101 + repeat))
        assert (what, "regression") in [(each.what, each.verdict) for each in compare(*sides).changes]
        assert (what, "improvement") in [(each.what, each.verdict) for each in compare(*sides[::-1]).changes]


@pytest.mark.parametrize(
    ("sweep", "metric", "repeat"),
    [("lossy", "stabilization_s", 5), ("faults", "outage_s", 1), ("faults", "outage_s", 3)],
)
def test_the_rise_that_it_could_have_seen_is_seen(request, sweep, metric, repeat):
    results, splits, seen = request.getfixturevalue(sweep), seeds(4, 50), 0
    for split in splits:
        draw = Random(split).sample(range(1, POOL + 1), 2 * repeat)
        old, new = of_seeds(results, draw[:repeat]), of_seeds(results, draw[repeat:])
        claims = [
            each for each in compare(old, new).sensitivities if (each.metric, each.event) == (metric, "")
        ]
        claim = min(claims, key=lambda each: each.rise)
        in_cell = new.runs[new.cell_keys].agg(" ".join, axis=1) == claim.cell
        new.runs.loc[in_cell, metric] += 1.001 * claim.rise
        seen += compare(old, new).regressed
    assert seen >= 0.75 * len(splits)


def test_single_runs_under_heavy_loss_say_that_they_could_see_nothing(lossy):
    comparison = compare(of_seeds(lossy, [1]), of_seeds(lossy, [2]))
    assert {each.rise for each in comparison.sensitivities} == {inf}
    assert "--repeat" in comparison.notes[-1]


def test_what_could_not_be_compared_fails(faults):
    invalid = replace(faults, runs=faults.runs.assign(status="invalid"))
    without_rip = only(faults, faults.runs["protocol"] != "rip")
    without_up = replace(faults, events=faults.events[faults.events["event"] != "up"])
    interrupted = replace(faults, unfinished=("999-rip-builtin-s9",))
    for old, new, words in (
        (faults, without_rip, "rip builtin: not in"),
        (faults, without_up, "up r1-r2 at 25s: not in"),
        (invalid, invalid, "is invalid or failed"),
        (invalid, faults, "is invalid or failed"),
        (faults, interrupted, "incomplete"),
        (interrupted, faults, "incomplete"),
    ):
        comparison = compare(old, new)
        assert not comparison.passed and words in comparison.not_compared[0]
    assert compare(without_rip, faults).passed


def test_another_revision_of_the_metrics_is_named(faults, tmp_path):
    folder = shutil.copytree(faults.folder, tmp_path / "older")
    for path in folder.glob("runs/*/manifest.json"):
        manifest = json.loads(path.read_text())
        del manifest["metrics_revision"], manifest["conditions"]
        path.write_text(json.dumps(manifest))
    assert not compare(faults, faults).notes
    assert "revision of the metrics differs: 1 against" in compare(load_results(folder), faults).notes[0]


def test_more_loss_never_reads_as_better(tmp_path):
    scenario = LOSSY_LAN | {"protocol": "ospf", "sweep": {"link_defaults.loss": ["0%", "60%", "70%", "95%"]}}
    summary = summarize(run(tmp_path, scenario, repeat=10)).set_index("metric")
    for metric in ("outage_s", "lost_pair_s", "loop_s", "stabilization_s", "cumulative_instability_s"):
        rows = summary.loc[metric]
        medians = [inf if isnan(median) else median for median in rows["median"]]
        assert medians == sorted(medians) and medians[0] < inf == medians[2], metric
        assert list(rows["never"].iloc[[0, -1]]) == [0, 10]
    assert "probe_outage_s" not in summary.index


def test_a_start_that_the_timers_explain_is_not_taken_for_never(tmp_path):
    scenario = LOSSY_LAN | {"duration": "70s", "sweep": {"link_defaults.loss": ["0%", "0.1%"]}}
    results = run(tmp_path, scenario)
    assert (results.runs["first_correct_s"] > 35).all()
    assert list(summarize(results).set_index("metric").loc["outage_s", "median"]) == [0, 0]

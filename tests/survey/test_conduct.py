"""Fresh labs, unsettled failures, and what works on any result folder."""

import json
import shutil
from dataclasses import replace

import pytest

import routebench
from routebench.analysis.compare import compare
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.results import load_results
from routebench.survey import labs
from routebench.survey.failures import Selection, list_failures
from routebench.survey.waits import usual_and_patient_waits
from tests.cli.command import routebench as command
from tests.cli.command import rows

# With one path, RIP stays on the detour after a failure, where that is as short.
STICKY = {"protocol": "rip", "fail": "links", "do": "down", "overrides": {"settings.rip.max_paths": 1}}


def survey(out, scenario="ring4", **options):
    return routebench.run_survey(scenario, backend="sim", out=out, **options)


def test_a_lab_that_has_not_returned_is_not_used_again(tmp_path):
    results = survey(tmp_path, **STICKY)
    assert set(results.failures["status"]) == {"ok"} and len(results.failures) == 4
    assert results.failures["run"].nunique() == len(results.runs) > 1


def test_resume_finishes_the_further_labs_too(tmp_path):
    whole = survey(tmp_path, **STICKY)
    first, *_, last = sorted((tmp_path / "runs").iterdir())
    kept = (first / "result.json").stat().st_mtime_ns
    shutil.rmtree(last)
    (tmp_path / "failures.csv").unlink()
    with pytest.raises(routebench.InputError, match="incomplete"):
        routebench.load_results(tmp_path)
    with pytest.raises(routebench.InputError, match="other options"):
        survey(tmp_path, resume=True, **STICKY | {"do": "blackhole"})
    assert survey(tmp_path, resume=True, **STICKY).failures.equals(whole.failures)
    assert (first / "result.json").stat().st_mtime_ns == kept


def test_waits_that_are_too_short_cost_time_and_no_truth(tmp_path, monkeypatch):
    def too_short(plan):
        usual, patient = usual_and_patient_waits(plan)
        return replace(usual, silent=2, restored=1), patient

    right = survey(tmp_path / "right", fail="links").failures.set_index(["target", "event"]).sort_index()
    monkeypatch.setattr(labs, "usual_and_patient_waits", too_short)
    results = survey(tmp_path / "hurried", fail="links")
    hurried = results.failures.set_index(["target", "event"]).sort_index()
    assert len(results.runs) > 4 and set(hurried["status"]) == {"ok"}
    assert list(hurried["pairs_hit"]) == list(right["pairs_hit"])
    assert list(hurried["outage_s"]) == pytest.approx(list(right["outage_s"]), abs=1)


def test_what_never_settles_ranks_above_a_partition(tmp_path):
    """The way round a-b is longer than RIP can count."""
    links = [
        {"ends": list(ends), "cost": cost} for ends, cost in (("ab", 1), ("bc", 8), ("ca", 8), ("cd", 1))
    ]
    topology = {"routers": list("abcd"), "links": links}
    failures = survey(tmp_path, topology, protocol="rip", fail="links", do="down").failures
    assert list(failures["target"][:2]) == ["a-b", "c-d"] and list(failures["status"][:2]) == [
        "unsettled",
        "ok",
    ]
    assert list(failures["pairs_cut_off"][:2]) == [0, 6] and "not settled after" in failures["reason"][0]


def test_a_network_that_never_works_has_no_figures(tmp_path):
    topology = {"routers": ["a", "b"], "links": [{"ends": ["a", "b"], "mtu": {"a": 1400}}]}
    failures = survey(tmp_path, topology).failures
    assert failures["lost_pair_s"].isna().all() and set(failures["status"]) == {"unsettled"}
    assert "never worked" in failures["reason"][0] and "MTU" in failures["reason"][0]


def test_an_election_gives_a_failure_its_own_lab_and_a_router_takes_only_its_port_of_a_lan(tmp_path):
    topology = {"routers": list("abc"), "links": [{"name": "lan", "ends": list("abc")}]}
    results = survey(tmp_path, topology, do="down")
    assert len(results.runs) == 4
    cut_off = dict(zip(results.failures["target"], results.failures["pairs_cut_off"], strict=True))
    assert cut_off == {"lan": 6, "a": 0, "b": 0, "c": 0}


def test_compare_matches_failures_whatever_their_times(tmp_path):
    settings = {"same": {}, "again": {"seed": 7}, "slower": {"settings.ospf.dead": "9s"}}
    for name, overrides in settings.items():
        survey(tmp_path / name, overrides=overrides)
    survey(tmp_path / "fewer", fail="links")
    same, again, slower, fewer = (load_results(tmp_path / name) for name in (*settings, "fewer"))
    assert compare(same, again).passed
    changes = compare(same, slower)
    assert not changes.not_compared and all("blackhole" in each.what for each in changes.changes)
    assert ("lost_pair_s, blackhole r1-r2", "regression") in [(c.what, c.verdict) for c in changes.changes]
    assert len(compare(same, fewer).not_compared) == 8


def test_one_command_shows_whether_bfd_fixes_it(tmp_path):
    bfd = ("--set", "sweep.settings.bfd.enabled=[false, true]", "--set", "expect.outage_s=< 1")
    flags = ("--backend", "sim", "--fail", "groups", "--group", "west=r2-r1", "--do", "blackhole")
    printed = command("survey", "ring4", *flags, *bfd, "--out", tmp_path, status=1).stdout
    assert printed.count("MISSED") == 1 and "expected outage_s < 1 after blackhole west" in printed
    assert "SIMULATED" in printed and (tmp_path / "report.html").exists()
    without, with_bfd = rows(tmp_path / "failures.csv")
    assert " ".join(without).startswith(
        "rank target event protocol impl convergence_s outage_s loop_s lost_pair_s pairs_hit pairs_cut_off"
    )
    assert float(without["outage_s"]) > 3 and float(with_bfd["outage_s"]) < 1
    again = command("survey", "ring4", *flags, *bfd, "--out", tmp_path, "--resume", "--json", status=1)
    assert [row["rank"] for row in json.loads(again.stdout)["failures"]] == [1, 2]


def test_doubles_are_a_seeded_sample_without_a_router_and_its_own_link():
    (plan,) = plan_runs(load_scenario("ring4"), backend="sim")

    def doubles(count, seed):
        failures = list_failures(plan, Selection(do=["down"], doubles=count, doubles_seed=seed))
        return [each.target.name for each in failures if each.target.kind == "double"]

    assert doubles(5, 1) == doubles(5, 1) != doubles(5, 2) and len(doubles(5, 1)) == 5
    every = doubles(1000, 1)
    assert len(set(every)) == len(every) == 28 - 8 and "r1-r2 + r1" not in every


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fail": "link"}, "did you mean 'links'"),
        ({"do": []}, "--do: name one or more"),
        ({"fail": "groups"}, "there are none"),
        ({"groups": {"duct": ["r1-r3"]}}, "no link is named 'r1-r3'"),
        ({"groups": {"r1": ["r1-r2"]}}, "has that name"),
        ({"groups": {"duct": ["r1-r2"]}, "fail": "links"}, "leaves out the groups"),
        ({"overrides": {"duration": "5s"}}, "works out its own duration"),
    ],
)
def test_bad_input_builds_nothing(tmp_path, options, words):
    with pytest.raises(routebench.InputError, match=words):
        survey(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_lab_that_had_not_finished_starting_is_given_longer(tmp_path, monkeypatch):
    options = {"scenario": "line2", "fail": "links", "do": "down"}
    [usual] = survey(tmp_path / "usual", **options).failures["at_s"]
    monkeypatch.setattr("routebench.survey.conduct.BEGAN_TOO_SOON", "")  # every lab's warnings hold this
    results = survey(tmp_path / "again", **options)
    [(status, at_s)] = results.failures[["status", "at_s"]].to_numpy()
    assert (status, len(results.runs)) == ("ok", 2) and at_s > usual

"""`run_scenario` and `load_results`, on the simulator."""

import shutil

import pandas as pd
import pytest

from routebench import (
    InputError,
    InvalidMeasurementError,
    LabError,
    MissedExpectationError,
    load_results,
    run_scenario,
)
from routebench.record.columns import EVENT_METRICS, RUN_METRICS

CUT = {"at": "10s", "link": ["r1", "r2"], "do": "blackhole"}
SCENARIO = {"topology": "ring4", "profile": "fast", "duration": "20s", "events": [CUT]}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    overrides = {"settings.ospf": {"hello": "1s", "dead": "6s"}, "name": "[mine]"}
    out = tmp_path_factory.mktemp("runs")
    return run_scenario(
        SCENARIO, protocol="ospf", backend="sim", seed=7, repeat=2, overrides=overrides, out=out
    )


def test_each_argument_takes_effect(results):
    assert results.runs[["scenario", "protocol", "backend", "seed", "status"]].to_numpy().tolist() == [
        ["[mine]", "ospf", "sim", seed, "ok"] for seed in (7, 8)
    ]
    assert results.events["convergence_s"].between(5, 6.5).tolist() == [True, True]


@pytest.mark.parametrize(("status", "error"), [("invalid", InvalidMeasurementError), ("failed", LabError)])
def test_an_untrusted_run_raises_or_has_no_figures(results, status, error, tmp_path):
    folder = shutil.copytree(results.folder, tmp_path / "copy")
    table = pd.read_csv(folder / "runs.csv", dtype=str)
    table.loc[0, ["status", "reason"]] = status, "the observer stood still"
    table.to_csv(folder / "runs.csv", index=False)
    with pytest.raises(error, match=f"001-.* is {status}: the observer stood still"):
        load_results(folder)
    kept = load_results(folder, check=False)
    assert kept.runs.loc[0, list(RUN_METRICS)].isna().all()
    assert kept.events.loc[0, list(EVENT_METRICS)].isna().all()
    assert kept.runs["status"].tolist() == [status, "ok"]
    assert kept.events.loc[1].equals(results.events.loc[1])


def test_a_missed_expectation_raises_unless_unchecked(tmp_path):
    scenario = SCENARIO | {"expect": {"convergence_s": "< 1"}}
    with pytest.raises(MissedExpectationError, match="expected convergence_s < 1"):
        run_scenario(scenario, backend="sim", out=tmp_path / "checked")
    assert (
        run_scenario(scenario, backend="sim", out=tmp_path / "not", check=False).events["convergence_s"][0]
        > 1
    )


def test_an_unsettled_run_is_a_finding_with_no_figure(tmp_path):
    results = run_scenario(SCENARIO | {"duration": "11s"}, backend="sim", out=tmp_path)
    assert results.runs["status"].tolist() == ["unsettled"]
    assert results.events["convergence_s"].isna().tolist() == [True]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"scenario": 5}, "give a path"),
        ({"protocol": "opsf"}, "ospf"),
        ({"protocol": []}, "at least one"),
        ({"overrides": ["seed=2"]}, "give a mapping"),
        ({"overrides": {"durtion": "5s"}}, "duration"),
        ({"backend": "ns3"}, "unknown backend"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        run_scenario(**{"scenario": SCENARIO, "backend": "sim", "out": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()

"""Sweeps that are not done yet: invalid runs and their further tries, and folders that were interrupted."""

import json
import shutil
from pathlib import Path

import pytest

import routebench
from routebench.analysis.metrics import METRICS_REVISION
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.results import load_results
from routebench.report.wording import provenance
from routebench.run import execute
from routebench.run.folder import ResultFolder
from routebench.run.source import source_digest
from tests.cli.command import routebench as command

FIRST_RELEASE = Path(__file__).parents[1] / "formats" / "v1"
SECOND = "002-ospf-builtin-s2"


def sweep(out, **options):
    return routebench.run_scenario("line2", backend="sim", repeat=2, out=out, check=False, **options).runs


def spoil_the_second_run(monkeypatch, out, tries):
    measure = execute.measure

    def disturbed(timeline):
        metrics = measure(timeline)
        if timeline.parent.name == SECOND and not (out / "tries" / SECOND / str(tries)).exists():
            metrics.status = "invalid"
        return metrics

    monkeypatch.setattr(execute, "measure", disturbed)


def outcome(runs):
    return list(zip(runs["status"], runs["tries"], strict=True))


def test_an_invalid_run_is_redone_until_it_is_valid_and_its_tries_are_kept(monkeypatch, tmp_path):
    spoil_the_second_run(monkeypatch, tmp_path, tries=2)
    assert outcome(sweep(tmp_path, retry=5)) == [("ok", 1), ("ok", 3)]
    kept = sorted(tmp_path.glob(f"tries/{SECOND}/*/result.json"))
    assert [json.loads(path.read_text())["run"]["status"] for path in kept] == ["invalid"] * 2


def test_each_command_gives_so_many_further_tries(monkeypatch, tmp_path):
    spoil_the_second_run(monkeypatch, tmp_path, tries=3)
    assert outcome(sweep(tmp_path, retry=1)) == [("ok", 1), ("invalid", 2)]
    assert outcome(sweep(tmp_path, resume=True)) == [("ok", 1), ("invalid", 2)]
    assert outcome(sweep(tmp_path, resume=True, retry=1)) == [("ok", 1), ("invalid", 3)]
    assert outcome(sweep(tmp_path, resume=True, retry=1)) == [("ok", 1), ("ok", 4)]


def drop_the_last_run(out):
    shutil.rmtree(sorted((out / "runs").iterdir())[-1])
    lines = (out / "runs.csv").read_text().splitlines(keepends=True)
    (out / "runs.csv").write_text("".join(lines[:-1]))


def test_an_interrupted_folder_says_so(tmp_path):
    sweep(tmp_path)
    drop_the_last_run(tmp_path)
    with pytest.raises(routebench.LabError, match="only 1 of 2 runs finished"):
        routebench.load_results(tmp_path)
    assert routebench.load_results(tmp_path, check=False).unfinished == (SECOND,)
    assert "INCOMPLETE: only 1 of 2" in " ".join(command("report", tmp_path).stdout.split())
    assert "INCOMPLETE: only 1 of 2" in (tmp_path / "report.html").read_text()
    document = json.loads(command("compare", tmp_path, tmp_path, "--json", status=1).stdout)
    assert not document["passed"] and not document["regressed"]


def test_the_first_releases_folder_is_known_for_the_same_command(tmp_path):
    out = shutil.copytree(FIRST_RELEASE / "results", tmp_path / "out")
    drop_the_last_run(out)
    folder = ResultFolder(out, plan_runs(load_scenario(FIRST_RELEASE / "scenario.yaml")))
    with folder.claim("resume", ""):
        assert list(folder.unfinished) == ["002-eigrp-builtin-s7"]
    stored, resumed = (load_results(each).runs.iloc[0].dropna() for each in (FIRST_RELEASE / "results", out))
    assert resumed[stored.index].equals(stored)


def test_finishing_an_older_releases_sweep_keeps_its_figures_and_says_that_they_are_mixed(tmp_path):
    sweep(tmp_path)
    drop_the_last_run(tmp_path)
    (path,) = tmp_path.glob("runs/*/manifest.json")
    manifest = json.loads(path.read_text())
    assert (manifest.pop("metrics_revision"), manifest["source_digest"]) == (
        METRICS_REVISION,
        source_digest(),
    )
    path.write_text(json.dumps(manifest))
    done = command("run", "line2", "--backend", "sim", "--repeat", 2, "--out", tmp_path, "--resume", "--json")
    assert "1 finished runs keep the figures that revision 1" in done.stderr
    assert f"MIXED revisions 1 and {METRICS_REVISION}" in provenance(load_results(tmp_path))
    assert [run["status"] for run in json.loads(done.stdout)["runs"]] == ["ok", "ok"]

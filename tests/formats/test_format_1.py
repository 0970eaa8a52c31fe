"""Files stored with the first release. Never regenerate them: every later release must open them whole."""

import csv
import shutil
from pathlib import Path

import pytest

import routebench
from routebench.analysis.replay import measure
from routebench.record.columns import RUN_METRICS
from tests.cli.command import routebench as command

STORED = Path(__file__).parent / "v1"


def _header(path):
    with path.open(encoding="utf-8", newline="") as table:
        return next(csv.reader(table))


def test_the_scenario_and_its_topology_still_run_and_give_every_column(tmp_path):
    results = routebench.run_scenario(STORED / "scenario.yaml", backend="sim", out=tmp_path)
    assert list(results.runs["status"]) == ["ok", "ok"]
    for name in ("runs.csv", "events.csv"):
        stored = _header(STORED / "results" / name)
        assert _header(tmp_path / name)[: len(stored)] == stored


def test_the_timelines_give_the_stored_figures():
    results = routebench.load_results(STORED / "results")
    assert len(results.runs) == 2
    for row in results.runs.to_dict("records"):
        metrics = measure(results.folder / "runs" / row["run"] / "timeline.jsonl")
        again = {name: value for name, value in vars(metrics).items() if name in RUN_METRICS and value}
        assert again == pytest.approx({name: row[name] for name in again}, abs=1e-6)
        assert {"stabilization_s", "outage_s", "probe_outage_s", "cpu_s"} <= again.keys()
        stored = results.events[results.events["run"] == row["run"]]["convergence_s"]
        assert [event.convergence_s for event in metrics.events] == pytest.approx(list(stored), abs=1e-6)


def test_the_result_folder_gives_a_report(tmp_path):
    folder = shutil.copytree(STORED / "results", tmp_path / "results")
    assert "stored: on the kernel" in command("report", folder).stdout
    assert "São Paulo" in (folder / "report.html").read_text(encoding="utf-8")

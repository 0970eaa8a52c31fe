"""Files stored with the first release. Never regenerate them: every later release must open them whole."""

import csv
import shutil
from pathlib import Path

import pytest

import routebench
from routebench.analysis.replay import measure
from routebench.record.columns import EVENT_METRICS, RUN_METRICS
from tests.cli.command import routebench as command

STORED = Path(__file__).parent / "v1"
NOT_IN_THE_TIMELINE = {"setup_s", "teardown_s", "wall_s"}


def _header(path):
    with path.open(encoding="utf-8", newline="") as table:
        return next(csv.reader(table))


def test_the_scenario_and_its_topology_still_run_and_give_every_column(tmp_path):
    results = routebench.run_scenario(STORED / "scenario.yaml", backend="sim", out=tmp_path)
    assert list(results.runs["status"]) == ["ok", "ok"]
    for name in ("runs.csv", "events.csv"):
        stored = _header(STORED / "results" / name)
        assert _header(tmp_path / name)[: len(stored)] == stored


def _stored_figures(name, run, columns):
    """Every metric that the file has, with None for an empty cell."""
    with (STORED / "results" / name).open(encoding="utf-8", newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["run"] == run]
    return [
        {key: float(cell) if cell else None for key, cell in row.items() if key in columns} for row in rows
    ]


@pytest.mark.parametrize("run", ["001-eigrp-builtin-s7", "002-eigrp-builtin-s7"])
def test_the_timelines_give_every_stored_figure_zeros_and_empty_ones_too(run):
    metrics = measure(STORED / "results" / "runs" / run / "timeline.jsonl")
    (stored,) = _stored_figures("runs.csv", run, set(RUN_METRICS) - NOT_IN_THE_TIMELINE)
    assert len(stored) == 20 and 0 in stored.values()
    assert {name: metrics.figures[name] for name in stored} == pytest.approx(stored, abs=1e-6)
    for event, stored in zip(metrics.events, _stored_figures("events.csv", run, EVENT_METRICS), strict=True):
        assert len(stored) == 8
        assert {name: event.figures[name] for name in stored} == pytest.approx(stored, abs=1e-6)


def test_the_stored_tables_load_with_every_figure():
    results = routebench.load_results(STORED / "results")
    for name, table, columns in (
        ("runs.csv", results.runs, RUN_METRICS),
        ("events.csv", results.events, EVENT_METRICS),
    ):
        for run, rows in table.groupby("run"):
            stored = _stored_figures(name, run, columns)
            loaded = rows[list(stored[0])].astype(object).where(rows.notna(), None)
            assert loaded.to_dict("records") == stored


def test_the_result_folder_gives_a_report(tmp_path):
    folder = shutil.copytree(STORED / "results", tmp_path / "results")
    assert "stored: on the kernel" in command("report", folder).stdout
    assert "São Paulo" in (folder / "report.html").read_text(encoding="utf-8")

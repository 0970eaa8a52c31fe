import json
import os
import signal
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from routebench.record.results import load_results
from tests.cli.command import COMMAND, routebench, rows, wait_until

SCENARIO = """\
topology:
  routers: ["=SUM(1)", "[red]x", São Paulo]
  links:
    - {ends: ["=SUM(1)", "[red]x"]}
    - {ends: ["[red]x", São Paulo]}
    - {ends: [São Paulo, "=SUM(1)"]}
protocol: [rip, ospf]
profile: fast
duration: 40s
events:
  - {at: 10s, router: "=SUM(1)", do: fail}
sweep: {link_defaults.loss: [0%, 1%]}
"""
FIXED_COLUMNS = (
    "run scenario protocol impl backend seed link_defaults.loss status reason "
    "stabilization_s instability_count "
    "cumulative_instability_s instability_pct outage_count outage_s loop_s route_changes control_packets "
    "control_bytes cpu_s memory_mb setup_s teardown_s wall_s"
)
LONG_SWEEP = ("run", "mesh5", "--backend", "sim", "--repeat", "6", "--jobs", "1")
LONG_SWEEP += ("--set", "duration=400s", "--set", "profile=fast")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    (folder / "odd.yaml").write_text(SCENARIO, encoding="utf-8")
    command = ("run", folder / "odd.yaml", "--backend", "sim", "--repeat", "3")
    return command, folder / "out", routebench(*command, "--out", folder / "out").stdout


def test_the_output_folder_is_as_documented(finished):
    _, out, printed = finished
    runs, events = rows(out / "runs.csv"), rows(out / "events.csv")
    assert " ".join(runs[0]).startswith(FIXED_COLUMNS)
    assert " ".join(events[0]).startswith("run at_s event target convergence_s outage_s loop_s")
    assert (len(runs), len(events), runs[0]["cpu_s"]) == (12, 12, "")
    run = out / "runs" / runs[0]["run"]
    routes = json.loads((run / "routes.json").read_text())
    assert routes["routes"]["[red]x"][routes["loopbacks"]["São Paulo"]] == ["São Paulo"]
    assert json.loads((run / "manifest.json").read_text())["format"] == 1
    assert stat.S_IMODE(run.stat().st_mode) == 0o700
    assert (out / "report.html").exists() and "SIMULATED" in printed


def test_a_name_stays_text_in_the_csv_and_comes_back_whole(finished):
    _, out, _ = finished
    assert rows(out / "events.csv")[0]["target"] == "'=SUM(1)"
    assert load_results(out).events["target"][0] == "=SUM(1)"


def test_results_are_not_overwritten_unasked(finished):
    command, out, _ = finished
    before = (out / "runs.csv").read_bytes()
    assert "already holds results" in routebench(*command, "--out", out, status=2).stderr
    assert "other options" in routebench(*command, "--seed", 9, "--out", out, "--resume", status=2).stderr
    assert (out / "runs.csv").read_bytes() == before


def test_overwrite_spares_a_folder_that_is_not_ours(tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "mine").touch()
    routebench("run", "line2", "--backend", "sim", "--out", tmp_path, "--overwrite", status=2)
    assert (tmp_path / "runs" / "mine").exists()


def test_a_missed_expectation_and_a_regression_exit_with_1(finished, tmp_path):
    command, out, _ = finished
    slower = ("--set", "settings.ospf.dead=12s", "--set", "expect.convergence_s=< 5", "--protocol", "ospf")
    printed = routebench(*command, *slower, "--out", tmp_path, status=1).stdout
    assert "expected convergence_s < 5 after fail =SUM(1) at 10s" in printed
    assert "regression" in routebench("compare", out, tmp_path, status=1).stdout
    assert "Nothing changed" in routebench("compare", out, out).stdout


def test_bad_input_builds_nothing(tmp_path):
    (tmp_path / "bad.yaml").write_text("topology: line2\nduraton: 5s\n")
    message = routebench("run", "bad.yaml", status=2, cwd=tmp_path).stderr
    assert "bad.yaml:2" in message and "duration" in message
    assert not (tmp_path / "out").exists()
    assert "runs.csv" in routebench("report", tmp_path, status=2).stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_without_redoing_a_run(tmp_path, how):
    process = subprocess.Popen([*COMMAND, *LONG_SWEEP, "--out", tmp_path], start_new_session=True)
    wait_until(lambda: (tmp_path / "runs.csv").exists() and rows(tmp_path / "runs.csv"))
    os.killpg(process.pid, how)
    assert process.wait() != 0
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*/result.json")}
    assert 0 < len(rows(tmp_path / "runs.csv")) <= len(kept) < 6
    routebench(*LONG_SWEEP, "--out", tmp_path, "--resume")
    assert [(row["seed"], row["status"]) for row in rows(tmp_path / "runs.csv")] == [
        (s, "ok") for s in "123456"
    ]
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def stop_a_run_midway(harness):
    """The pid of a worker, stopped with its timeline open, so that it cannot finish before it is killed."""
    for pid in map(int, Path(f"/proc/{harness}/task/{harness}/children").read_text().split()):
        process = Path(f"/proc/{pid}")
        with suppress(ProcessLookupError, FileNotFoundError, PermissionError):  # it has just ended
            os.kill(pid, signal.SIGSTOP)
            wait_until(lambda: (process / "stat").read_text().rpartition(") ")[2][0] in "TZ")  # noqa: B023
            if any(fd.readlink().name == "timeline.jsonl" for fd in (process / "fd").iterdir()):
                return pid
            os.kill(pid, signal.SIGCONT)
    return None


def test_one_killed_run_does_not_stop_the_rest(tmp_path):
    process = subprocess.Popen([*COMMAND, *LONG_SWEEP, "--out", tmp_path])
    wait_until(lambda: list(tmp_path.glob("runs/*/timeline.jsonl")))
    os.kill(wait_until(lambda: stop_a_run_midway(process.pid)), signal.SIGKILL)
    assert process.wait() == 1
    assert sorted(row["status"] for row in rows(tmp_path / "runs.csv")) == ["failed"] + ["ok"] * 5


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "routebench", "--help"]
    imported = {
        line.split()[-1]
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "typer" in imported
    assert not imported & {
        "pandas",
        "numpy",
        "scapy",
        "matplotlib",
        "networkx",
        "pyroute2",
        "pydantic",
        "scipy",
    }

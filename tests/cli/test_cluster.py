"""Real dask workers on loopback."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

import routebench
from routebench.run import cluster as cluster_module
from tests.cli.command import COMMAND, rows, wait_until

SWEEP = ("run", "mesh5", "--backend", "sim", "--set", "profile=fast")


def _end(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


class Cluster:
    """A scheduler and two workers. dask gives up a run once more than `allowed_failures` died under it."""

    def __init__(self, stack, folder, allowed_failures):
        from distributed import Client

        self._stack, self._folder = stack, folder
        card = folder / "scheduler.json"
        self._environment = os.environ | {
            "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": str(allowed_failures)
        }
        self._dask("scheduler", "--port", 0, "--scheduler-file", card)
        self.address = json.loads(wait_until(lambda: card.exists() and card.read_text()))["address"]
        self._client = stack.enter_context(Client(self.address, timeout=600, set_as_default=False))
        options = ("--nthreads", 1, "--no-nanny", "--local-directory")
        self.doomed, _ = (
            self._dask("worker", self.address, *options, folder / n) for n in ("doomed", "spared")
        )
        self._client.wait_for_workers(2)  # the harness would not wait as long as a loaded machine may take

    def start(self, *command):
        process = subprocess.Popen(list(map(str, command)), start_new_session=True, env=self._environment)
        self._stack.callback(_end, process)
        return process

    def _dask(self, *arguments):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        return self.start(sys.executable, "-m", "dask", *arguments, *local)

    def is_running(self, worker):
        return any("timeline.jsonl" in files for _, _, files in os.walk(self._folder / worker))


@pytest.fixture
def start_cluster(tmp_path):
    with ExitStack() as stack:
        yield lambda allowed_failures: Cluster(stack, tmp_path, allowed_failures)


def test_a_lost_workers_run_is_redone_exactly_once(tmp_path, start_cluster):
    cluster, out = start_cluster(allowed_failures=3), tmp_path / "out"
    sweep = (*SWEEP, "--set", "duration=400s", "--repeat", 8, "--jobs", 4)
    harness = cluster.start(*COMMAND, *sweep, "--scheduler", cluster.address, "--out", out)
    wait_until(lambda: cluster.is_running("doomed"))
    _end(cluster.doomed)
    assert len(rows(out / "runs.csv")) < 8
    assert harness.wait() == 0
    assert [(row["seed"], row["status"]) for row in rows(out / "runs.csv")] == [(s, "ok") for s in "12345678"]
    assert len(list(out.glob("runs/*/timeline.jsonl"))) == len(list((out / "runs").iterdir())) == 8


def test_a_survey_and_its_further_labs_run_on_the_cluster(tmp_path, start_cluster):
    asked = {"backend": "sim", "protocol": "rip", "fail": "links", "overrides": {"settings.rip.max_paths": 1}}
    address = start_cluster(allowed_failures=3).address
    there = routebench.run_survey("ring4", out=tmp_path / "there", scheduler=address, **asked)
    assert len(there.runs) > 1
    assert there.failures.equals(routebench.run_survey("ring4", out=tmp_path / "here", **asked).failures)


def test_the_clusters_faults_leave_runs_unfinished_and_ctrl_c_ends_them(tmp_path, start_cluster, monkeypatch):
    cluster, out = start_cluster(allowed_failures=0), tmp_path / "out"
    there = {"backend": "sim", "scheduler": cluster.address}
    with monkeypatch.context() as patch, pytest.raises(routebench.PrerequisiteError, match="source 0123"):
        patch.setattr(cluster_module, "source_digest", lambda: "0123")
        routebench.run_scenario("line2", out=tmp_path / "other", **there)

    sweep = (*COMMAND, *SWEEP, "--repeat", 2, "--scheduler", cluster.address)
    harness = cluster.start(*sweep, "--set", "duration=20000s", "--out", tmp_path / "interrupted")
    wait_until(lambda: cluster.is_running("doomed") and cluster.is_running("spared"))
    timelines = [path.open("rb") for path in tmp_path.glob("*/**/timeline.jsonl")]
    harness.send_signal(signal.SIGINT)
    assert harness.wait() == 130
    wait_until(lambda: not cluster.is_running("doomed") and not cluster.is_running("spared"))
    assert len(timelines) == 2
    for timeline in timelines:
        with timeline:
            assert json.loads(timeline.readlines()[-1])["kind"] != "end"

    sweep += ("--set", "duration=1000s", "--out", out)
    harness = cluster.start(*sweep)
    wait_until(lambda: cluster.is_running("doomed"))
    _end(cluster.doomed)
    assert harness.wait() == 2
    assert len(routebench.load_results(out, check=False).unfinished) == 1
    assert cluster.start(*sweep, "--resume").wait() == 0
    assert [(row["status"], row["tries"]) for row in rows(out / "runs.csv")] == [("ok", "1")] * 2


@pytest.mark.kernel
def test_a_worker_runs_no_described_daemon_without_leave(tmp_path, start_cluster):
    address = start_cluster(allowed_failures=3).address
    with pytest.raises(routebench.InputError, match="--allow-commands"):
        routebench.run_scenario("line2", impl="babeld", scheduler=address, out=tmp_path / "out")

"""Two real dask workers on loopback."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

from tests.cli.command import COMMAND, rows, wait_until


def _end(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def test_a_lost_workers_run_is_redone_exactly_once(tmp_path):
    from distributed import Client

    with ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen(list(map(str, command)), start_new_session=True)
            stack.callback(_end, process)
            return process

        def dask(*arguments):
            return start(sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard")

        card = tmp_path / "scheduler.json"
        dask("scheduler", "--port", 0, "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card)
        address = json.loads(wait_until(lambda: card.exists() and card.read_text()))["address"]
        options = ("--nthreads", 1, "--no-nanny", "--dashboard-address", "127.0.0.1:0", "--local-directory")
        doomed, _ = (dask("worker", address, *options, tmp_path / name) for name in ("doomed", "spared"))
        with Client(address, timeout=600, set_as_default=False) as client:
            client.wait_for_workers(2)  # the harness would not wait as long as a loaded machine may take
        out = tmp_path / "out"
        sweep = ("run", "mesh5", "--backend", "sim", "--repeat", 8, "--jobs", 4)
        sweep += ("--set", "duration=400s", "--set", "profile=fast")
        harness = start(*COMMAND, *sweep, "--scheduler", address, "--out", out)
        wait_until(lambda: any("timeline.jsonl" in files for _, _, files in os.walk(tmp_path / "doomed")))
        _end(doomed)
        assert len(rows(out / "runs.csv")) < 8
        assert harness.wait() == 0
    assert [(row["seed"], row["status"]) for row in rows(out / "runs.csv")] == [(s, "ok") for s in "12345678"]
    assert len(list(out.glob("runs/*/timeline.jsonl"))) == len(list((out / "runs").iterdir())) == 8

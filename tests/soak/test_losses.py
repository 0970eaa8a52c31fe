"""What a full disk, a starved second and a lost cluster do to a sweep. None of this needs a lab."""

import os
import resource
import time
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from routebench.errors import PrerequisiteError
from routebench.kernel.health import Health
from routebench.kernel.observe import samples
from routebench.kernel.observe.samples import Sampler
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.run import cluster
from routebench.run.execute import execute
from routebench.run.folder import ResultFolder


@pytest.fixture
def plan():
    scenario = {"topology": "line2", "protocol": "rip", "duration": "5s"}
    return plan_runs(load_scenario(scenario), backend="sim")[0]


def test_a_full_disk_leaves_no_part_of_a_row(plan, tmp_path):
    folder, table = ResultFolder(tmp_path, [plan]), tmp_path / "runs.csv"
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with folder.claim("refuse", ""):
        record = execute(plan, folder.run_folder(*folder.plans))
        header = table.read_bytes()
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(header) + 50, limits[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                folder.add(record)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert table.read_bytes() == header


@pytest.mark.parametrize(
    ("seconds", "complaint"),
    [([(0.0, 1000), (3.0, 20), (0.0, 1000)], "worst second"), ([(0.9, 3)], "each time that they woke")],
    ids=["one second", "hardly woke"],
)
def test_starvation_is_not_averaged_away(plan, seconds, complaint):
    meter = SimpleNamespace(name="r1", cpu_s=0.0, waited_s=0.0, wake_ups=0, update=Mock(), memory_mb=Mock())
    meter.control_traffic = lambda: (0, 0)
    health = Health(plan)
    sampler = Sampler([meter], Mock(), health)
    for t, (waited_s, wake_ups) in enumerate(seconds):
        meter.waited_s += waited_s
        meter.wake_ups += wake_ups
        sampler.sample(t)
    sampler.judge_waiting()
    (breach,) = health.breaches()
    assert complaint in breach


@pytest.mark.parametrize(("share", "warned"), [(0.05, False), (0.3, True)])
def test_time_that_the_hypervisor_took_is_recorded(plan, monkeypatch, share, warned):
    stolen = round(share * os.cpu_count() * os.sysconf("SC_CLK_TCK"))
    readings = iter(f"cpu  1 2 3 4 5 6 7 {ticks} 9 10\n".encode() for ticks in (500, 500 + stolen))
    monkeypatch.setattr(samples, "_read", lambda path: next(readings))
    health = Health(plan)
    Sampler([], Mock(), health).sample(0)
    assert 0 < health.report()["stolen_cpu"]["worst"] <= share
    assert any("hypervisor" in warning for warning in health.warnings()) == warned
    assert health.breaches() == []


@pytest.fixture
def dask(tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as local,
        closing(cluster.ClusterWorkers(local.scheduler_address, None)) as workers,
    ):
        yield local, workers


def collect(workers):
    deadline = time.monotonic() + 120
    while not (records := workers.collect(0.1)):
        assert time.monotonic() < deadline
    return records


@pytest.mark.slow
def test_a_run_that_kills_its_worker_fails_alone(plan, dask, tmp_path, monkeypatch):
    _, workers = dask
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "_run_and_pack", lambda *_: os._exit(1))
        workers.submit(plan, tmp_path / "fatal")
    assert "KilledWorker" in collect(workers)[0].row["reason"]
    workers.submit(plan, tmp_path / "next")
    assert collect(workers)[0].row["status"] == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_a_lost_cluster_ends_the_sweep_and_fails_no_run(lost, plan, dask, tmp_path, monkeypatch):
    local, workers = dask
    monkeypatch.setattr(cluster, "_WORKER_PATIENCE_S", 0.5)
    local.scale(0)
    while local.scheduler.workers:
        time.sleep(0.02)
    workers.submit(plan, tmp_path / "run")
    if lost == "scheduler":
        local.close()
    with pytest.raises(PrerequisiteError, match=f"{lost}.*--resume"):
        collect(workers)
    assert not (tmp_path / "run").exists()

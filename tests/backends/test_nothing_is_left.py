"""However a run ends, its processes and containers go."""

import os
import signal
from pathlib import Path

import pytest

from routebench.analysis.replay import measure
from routebench.record.layout import TIMELINE_FILE
from tests.backends.labs import containers, each_backend, harness
from tests.kernel.labs import BRISK_RIP, descendants, pids_named, processes, wait_for

pytestmark = pytest.mark.kernel

TRAFFIC = [{"from": "r1", "to": "r2", "rate": "100kbit"}]  # its processes must go too
SCENARIO = {"topology": "line2", "settings": BRISK_RIP, "traffic": TRAFFIC}
RAISED_BY_MININET = [
    "net/core/rmem_max",
    "net/core/wmem_max",
    "net/core/netdev_max_backlog",
    "kernel/pty/max",
]


def host_state():
    return [Path("/proc/sys", name).read_text() for name in RAISED_BY_MININET], os.listdir("/sys/class/net")


def lab_processes(backend, process, folder):
    """Containers are the engine's children, not ours."""
    wait_for(lambda: (folder / "running").exists() or process.poll() is not None, within=120)
    found = set(descendants(process.pid))
    if backend == "docker":
        ids = [container["Id"] for container in containers(folder)]
        assert len(ids) == 2
        found |= {pid for pid in processes() if any(each in read(pid, "cgroup") for each in ids)}
    return found


def read(pid, name):
    try:
        return Path(f"/proc/{pid}/{name}").read_text(errors="replace")
    except OSError:
        return ""


def succeed(process, lab):
    assert process.wait() == 0


def lose_a_router(process, lab):
    routers = [
        pid for pid in lab if read(pid, "comm") == "routerd\n" or "--supervisor" in read(pid, "cmdline")
    ]
    os.kill(routers[0], signal.SIGKILL)
    assert process.wait() == 0


def interrupt(process, lab):
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait() == 130


def kill(process, lab):
    process.kill()
    wait_for(lambda: not lab & set(processes()), within=60)


@each_backend
@pytest.mark.parametrize("ending", [succeed, lose_a_router, interrupt, kill])
def test_nothing_is_left(backend, ending, tmp_path):
    before = host_state()
    with harness(
        backend, SCENARIO | {"duration": "2s" if ending is succeed else "2min"}, tmp_path
    ) as process:
        lab = lab_processes(backend, process, tmp_path)
        assert host_state() == before
        ending(process, lab)
        assert backend != "docker" or containers(tmp_path) == []
        wait_for(lambda: not lab & set(processes()))
    assert measure(tmp_path / TIMELINE_FILE).status == ("ok" if ending is succeed else "failed")


def test_containers_go_when_the_manager_is_killed_too(tmp_path):
    with harness("docker", SCENARIO, tmp_path) as process:
        lab = lab_processes("docker", process, tmp_path)
        os.kill(pids_named("rb-manager", process.pid)[0], signal.SIGKILL)
        kill(process, lab)
    wait_for(lambda: containers(tmp_path) == [], within=60)


@pytest.mark.parametrize("ending", [interrupt, kill])
def test_containers_go_when_the_run_ends_as_they_boot(ending, tmp_path):
    with harness("docker", {"topology": "ring8"}, tmp_path) as process:
        wait_for(lambda: containers(tmp_path), within=120)
        ending(process, set(descendants(process.pid)))
    assert not (tmp_path / "running").exists()
    assert containers(tmp_path) == []

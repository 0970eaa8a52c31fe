"""A run that cannot be trusted does not come out `ok`."""

import os
import resource
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from routebench.analysis.replay import measure
from routebench.errors import LabError
from routebench.record.layout import TIMELINE_FILE
from tests.kernel.labs import BRISK_RIP, SILENT, descendants, live, pids_named, run, wait_for
from tests.support import require_command

pytestmark = pytest.mark.kernel

LINE = {"topology": "line3", "settings": BRISK_RIP}


def once(action):
    """A progress callback that acts when the lab first runs, with the pid of its launcher."""
    done = []

    def progress(t):
        if not done:
            done.append(action(pids_named("rb-launcher", os.getpid())[0]))

    return progress


def routers_of(launcher):
    family = descendants(launcher)
    (fabric,) = {namespace for name, _, namespace in family.values() if name == "rb-lab"}
    outside = {fabric, os.readlink("/proc/self/ns/net")}
    return [pid for pid, (*_, namespace) in family.items() if namespace not in outside]


def test_a_daemon_that_dies_unasked_fails_the_run_with_its_last_words(tmp_path):
    def kill_a_router(launcher):
        pid = routers_of(launcher)[0]
        with open(f"/proc/{pid}/fd/2", "a") as log:
            log.write("out of coffee\n")
        os.kill(pid, signal.SIGKILL)

    metrics, outcome, _ = run(LINE, tmp_path, once(kill_a_router))
    assert metrics.status == "failed"
    assert "died: out of coffee" in metrics.reason
    assert outcome.mechanisms["neighbors"] == "static"


@pytest.mark.parametrize("action", ["stop", "restart", "fail"])
def test_an_event_does_not_cover_up_a_death_just_before_it(action, tmp_path):
    """Around events the lab looks at its daemons least."""
    with live({"topology": "line2"}, tmp_path) as lab:
        lab.do(link=["r1", "r2"], do="set", cost=2)
        for pid in routers_of(lab.launcher.pid):
            os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not routers_of(lab.launcher.pid))
        with pytest.raises(LabError, match="died"):
            lab.do(router="r1", do=action)


def test_a_router_that_still_hangs_at_the_end_is_heard_out(tmp_path):
    with live(
        {"topology": "line2", "settings": {"rip": {"update": "200ms", "timeout": "1s"}}}, tmp_path
    ) as lab:
        wait_for(lambda: lab.pings("r1", "r2"))
        router = routers_of(lab.launcher.pid)[0]
        os.kill(router, signal.SIGSTOP)
        waking = threading.Timer(1.0, os.kill, (router, signal.SIGCONT))
        waking.start()
        metrics = lab.metrics()
        waking.join()
    assert metrics.status == "invalid"
    assert "timer fired" in metrics.reason


@pytest.mark.parametrize(("impl", "program"), [("frr", "ripngd"), ("bird", "bird")])
def test_another_router_that_hangs_fails_the_run(impl, program, tmp_path):
    require_command(program)
    with live({"topology": "line2", "routers": {"r1": {"impl": impl}}}, tmp_path) as lab:
        wait_for(lambda: lab.pings("r1", "r2"))
        os.kill(*pids_named(program, lab.launcher.pid), signal.SIGSTOP)
        with pytest.raises(LabError, match=r"r1.*stopped answering"):
            lab.metrics()


def test_a_live_lab_that_could_not_write_for_a_while_is_invalid(tmp_path):
    with live(LINE, tmp_path) as lab:
        (pid,) = pids_named("rb-lab", lab.launcher.pid)
        limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        with pytest.raises(LabError, match="File too large"):
            lab.wait(lab.now() + 10)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
        with suppress(LabError):  # it may have met the limit once more
            lab.now()
        assert "records may be missing" in lab.call("check")[1][0]


def test_a_full_disk_fails_the_run(tmp_path):
    def limit_file_size(launcher):
        resource.prlimit(pids_named("rb-lab", launcher)[0], resource.RLIMIT_FSIZE, (3000, 3000))

    metrics, _, _ = run(LINE | {"duration": "3s"}, tmp_path, once(limit_file_size))
    assert metrics.status == "failed"
    assert "File too large" in metrics.reason


def test_an_impairment_that_the_kernel_refuses_is_an_error(tmp_path):
    with live({"topology": "line2"}, tmp_path, daemons=False) as lab:
        lab.ip("r1", "link del eth0")
        with pytest.raises(LabError, match="refused to change the rate of r1-r2: No such device"):
            lab.do(link=["r1", "r2"], do="set", rate="1Mbit")


def test_a_stalled_observer_makes_the_run_invalid(tmp_path):
    with live(LINE, tmp_path) as lab:
        (observer,) = pids_named("rb-observer", lab.launcher.pid)
        os.kill(observer, signal.SIGSTOP)
        waking = subprocess.Popen(["sh", "-c", f"sleep 0.7; kill -CONT {observer}"])
        lab.do(link=["r1", "r2"], do="down")
        waking.wait()
        metrics = lab.metrics()
        health = lab.outcome().health
    assert metrics.status == "invalid"
    assert "was timestamped" in metrics.reason
    assert health["observer_stall_s"]["worst"] > 0.6


@pytest.mark.slow
def test_a_netlink_overrun_makes_the_run_invalid(tmp_path):
    with live({"topology": "line2", "family": "ipv4", **SILENT}, tmp_path) as lab:
        (observer,) = pids_named("rb-observer", lab.launcher.pid)
        flaps = "route add blackhole 192.0.2.0/24\nroute del blackhole 192.0.2.0/24\n" * 60_000
        (tmp_path / "flaps").write_text(flaps)
        go, done = tmp_path / "go", tmp_path / "done"
        script = f"until [ -e {go} ]; do sleep 0.01; done; ip -batch {tmp_path}/flaps; touch {done}"
        flapping = lab.spawn("r1", ["sh", "-c", script])
        os.kill(observer, signal.SIGSTOP)
        go.touch()
        wait_for(done.exists)
        os.kill(observer, signal.SIGCONT)
        assert flapping() == (0, "")
        lab.finish()
        assert lab.outcome().health["netlink_overruns"]["worst"] > 0
    assert "netlink overrun" in measure(lab.folder / TIMELINE_FILE).reason


def test_a_table_that_differs_from_the_timeline_makes_the_run_invalid(tmp_path):
    """With this sysctl the kernel passes over a hop that has no carrier; the replay is not told."""
    with live({"topology": "line2", "family": "ipv4", **SILENT}, tmp_path) as lab:
        lab.ip("r1", f"route add 192.0.2.0/24 via {lab.address('r2', 'r1')}")
        lab.output("r1", "sh", "-c", "echo 1 > /proc/sys/net/ipv4/conf/all/ignore_routes_with_linkdown")
        lab.do(link=["r1", "r2"], do="down")
        lab.ip("r1", "link show eth0")  # the kernel first catches up with the change
        metrics = lab.metrics()
    assert metrics.status == "invalid"
    assert "the table of r1 differs from the timeline, as for 192.0.2.0/24" in metrics.reason


def test_a_late_router_makes_the_run_invalid(tmp_path):
    settings = {"rip": {"update": "200ms", "timeout": "1s"}}
    with live({"topology": "line2", "settings": settings}, tmp_path) as lab:
        router = routers_of(lab.launcher.pid)[0]
        wait_for(lambda: lab.pings("r1", "r2"))
        os.kill(router, signal.SIGSTOP)
        lab.wait(lab.now() + 1.0)
        os.kill(router, signal.SIGCONT)
        lab.wait(lab.now() + 0.5)
        metrics = lab.metrics()
    assert metrics.status == "invalid"
    assert "timer fired" in metrics.reason


def test_routers_starved_of_cpu_make_the_run_invalid(tmp_path):
    """They share one core with busy processes, at the lowest priority."""
    core = max(os.sched_getaffinity(0))
    spin = f"import os\nos.sched_setaffinity(0, [{core}])\nwhile True: pass"
    with live({"topology": "line3", "settings": {"rip": {"update": "100ms"}}}, tmp_path) as lab:
        for pid in routers_of(lab.launcher.pid):
            os.sched_setaffinity(pid, [core])
            os.setpriority(os.PRIO_PROCESS, pid, 19)
        with suppress(FileNotFoundError):  # a kernel that does not schedule sessions as groups
            Path(f"/proc/{pid}/autogroup").write_text("19")
        for _ in range(8):
            lab.spawn("r1", [sys.executable, "-Sc", spin])
        lab.wait(lab.now() + 4)
        metrics = lab.metrics()
    assert metrics.status == "invalid"
    assert "for a CPU" in metrics.reason or "timer fired" in metrics.reason

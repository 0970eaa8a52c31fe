"""The builtin fleet, driven as a backend drives it."""

import os
import signal
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from routebench.errors import InputError
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.routers import builtin
from tests.daemon.network import in_namespaces, network, wait_for

SECRET = "never-on-disk"


def plan_pair(**more):
    settings = {"rip": {"keys": [{"secret": SECRET}]}} | more
    scenario = {"topology": "line2", "protocol": "rip", "family": "ipv4", "profile": "fast", "duration": "9s"}
    return plan_runs(load_scenario(scenario | {"settings": settings}))[0]


@pytest.mark.parametrize("isolated", [False, True])
@in_namespaces
def test_a_daemon_is_held_released_stopped_and_killed(isolated, tmp_path):
    os.environ["PATH"] += os.pathsep + os.path.dirname(sys.executable)
    a, b = network("ipv4", (1, 2))
    for node in (a, b):
        node.ip("link set eth1 down", "link set eth1 name eth0", "link set eth0 up")
        node.isolated = isolated
    plan = plan_pair()
    folder = tmp_path / ("deep" * 40)
    folder.mkdir()
    with closing(builtin.open_fleet(plan, folder)) as fleet:
        first, second = (fleet.daemon(*pair) for pair in zip(plan.routers, (a, b), strict=True))
        epoch = time.monotonic()

        def bring_up(daemon):
            daemon.load()
            wait_for(daemon.is_loaded)
            assert daemon.show("counters") == []
            daemon.release(epoch)

        bring_up(first)
        bring_up(second)
        wait_for(lambda: b.loopback in a.routes())
        notes = []
        wait_for(lambda: notes.extend(first.take_notes()) or "installed" in [name for _, name, _ in notes])
        assert all(0 < moment < time.monotonic() - epoch for moment, _, _ in notes)
        with pytest.raises(InputError, match="no topic 'weather'"):
            first.show("weather")

        def metric():
            return next((row["metric"] for row in first.show("routes") if b.loopback in row["prefix"]), None)

        raised = metric() + 4
        first.set_cost("eth0", 5)
        wait_for(lambda: metric() == raised)

        (pid,) = first.pids()
        for name in ("cmdline", "environ"):
            with open(f"/proc/{pid}/{name}", "rb") as file:
                assert SECRET.encode() not in file.read()
        first.kill()
        wait_for(lambda: not first.is_alive())
        assert b.loopback in a.routes()
        bring_up(first)
        wait_for(lambda: metric() == raised)

        first.stop()
        wait_for(lambda: not first.is_alive())
        assert (a.routes(), first.pids(), second.is_alive()) == ({}, [], True)
        assert "fault" not in [name for _, name, _ in first.take_notes()]

        (pid,) = second.pids()
        os.kill(pid, signal.SIGSTOP)
        second.stop()
        os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not second.is_alive())
        faults = [fields["reason"] for _, name, fields in second.take_notes() if name == "fault"]
        assert faults == ["its daemon died while stopping"]
    assert second.pids() == []
    assert [path for path in folder.rglob("*") if not path.is_dir()] == []


@pytest.mark.parametrize("isolated", [False, True])
@in_namespaces
def test_bfds_sender_is_among_the_processes_that_are_metered(isolated, tmp_path):
    os.environ["PATH"] += os.pathsep + os.path.dirname(sys.executable)
    a, _ = network("ipv4", (1, 2))
    a.isolated = isolated
    plan = plan_pair(bfd={"enabled": True})
    with closing(builtin.open_fleet(plan, tmp_path)) as fleet:
        daemon = fleet.daemon(plan.routers[0], a)
        daemon.load()
        wait_for(daemon.is_loaded)
        _, sender = daemon.pids()
        wait_for(lambda: Path(f"/proc/{sender}/comm").read_text() == "routerd-bfd\n")

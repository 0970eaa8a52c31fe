"""A lab touches nothing outside itself, and leaves nothing however it ends."""

import os
import pickle
import shlex
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from routebench.analysis.replay import measure
from routebench.kernel import abort_all
from routebench.record.layout import TIMELINE_FILE
from tests.kernel.labs import (
    BRISK_RIP,
    HERE,
    descendants,
    live,
    make_plan,
    pids_named,
    processes,
    records,
    run,
    wait_for,
)
from tests.ordinary_user import ordinary_user
from tests.support import require_command

pytestmark = pytest.mark.kernel

LINKS = [{"ends": ["a", "b"], "rate": "1Mbit", "loss": "1%"}, {"ends": ["a", "b", "c"]}]
SCENARIO = {"topology": {"routers": list("abc"), "links": LINKS}, "settings": BRISK_RIP}


def host_state():
    files = ["ipv4/ip_forward", "ipv6/conf/all/forwarding", "ipv4/igmp_max_memberships"]
    state = [Path("/proc/sys/net", name).read_text() for name in files]
    state += [
        subprocess.check_output([require_command("ip"), *what]) for what in (["-br", "link"], ["netns"])
    ]
    if os.geteuid() == 0:
        state.append(subprocess.check_output([require_command("nft"), "list", "tables"]))
    return state


@contextmanager
def harness(folder, scenario, python=sys.executable, **options):
    """Yields a harness whose lab runs, and the lab's processes."""
    (folder / "plan.pickle").write_bytes(pickle.dumps(make_plan(scenario)))
    script = (HERE / "harness.py").read_text()
    with subprocess.Popen([python, "-c", script, folder], start_new_session=True, **options) as process:
        try:
            wait_for(lambda: (folder / "running").exists() or process.poll() is not None)
            yield process, descendants(process.pid)
        finally:
            process.kill()


def is_gone(lab):
    """A namespace of the lab could only be held by one of its processes: nothing is mounted or named."""
    return not set(lab) & set(processes())


def end_by_itself(process, lab):
    assert process.wait() == 0


def interrupt(process, lab):
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait() == 130


def kill_the_harness(process, lab):
    process.kill()
    wait_for(lambda: is_gone(lab))


def killing(name):
    def kill(process, lab):
        os.kill(pids_named(name, process.pid)[0], signal.SIGKILL)
        assert process.wait() == 0
        if name == "rb-launcher":  # nobody is left to wait for the rest
            wait_for(lambda: is_gone(lab))

    return kill


@pytest.mark.parametrize(
    ("ending", "status", "reason"),
    [
        (end_by_itself, "ok", ""),
        (interrupt, "failed", "ends before the run does"),
        (kill_the_harness, "failed", "ends before the run does"),
        (killing("rb-launcher"), "failed", "process was killed"),
        (killing("rb-lab"), "failed", "process was killed"),
        (killing("rb-observer"), "failed", "the observer died"),
    ],
    ids=["success", "ctrl-c", "harness", "launcher", "lab", "observer"],
)
def test_nothing_is_left(ending, status, reason, tmp_path):
    before = host_state()
    scenario = SCENARIO | {"duration": "1.5s" if status == "ok" else "1min"}
    with harness(tmp_path, scenario) as (process, lab):
        assert (
            len({namespace for *_, namespace in lab.values()}) == 5
        )  # the host's, the fabric, three routers
        assert host_state() == before
        ending(process, lab)
        assert is_gone(lab)
    assert host_state() == before
    metrics = measure(tmp_path / TIMELINE_FILE)
    assert metrics.status == status
    assert reason in metrics.reason


def test_an_ordinary_user_runs_a_lab_with_all_its_parts_and_leaves_nothing():
    links = [
        {"ends": ["a", "b"], "rate": "1414kbit", "control_priority": True, "queue": {"length": 5}},
        {"ends": ["b", "c", "d"], "delay": "2ms", "loss": {"d": "1%"}},
    ]
    scenario = SCENARIO | {
        "topology": {"routers": list("abcd"), "links": links},
        "duration": "4s",
        "traffic": [{"from": "a", "to": "b", "rate": "2Mbit", "start": "1.5s", "stop": "3.5s"}],
        "probes": [{"from": "c", "to": "b", "interval": "100ms"}],
        "events": [
            {"at": "1s", "link": list("bcd"), "do": "down"},
            {"at": "1s", "router": "d", "do": "restart"},
        ],
    }
    with ordinary_user() as (folder, python, options):
        with harness(folder, scenario, python, **options) as (process, lab):
            assert process.wait() == 0
            assert lab and is_gone(lab)
        metrics = measure(folder / TIMELINE_FILE)
    assert metrics.status == "ok", metrics.reason
    assert metrics.delivered_packets == pytest.approx(2 * 125 + 5, rel=0.05)


def test_a_lan_works_on_a_host_that_drops_what_it_would_forward(tmp_path):
    """As Docker's hosts do. The host here is a namespace of the test's own."""
    nft, python = require_command("nft"), tmp_path / "python"
    policy = "{ type filter hook forward priority 0; policy drop; }"
    rules = "; ".join(
        f"add table {kind} host; add chain {kind} host out {policy}" for kind in ("inet", "bridge")
    )
    inside = shlex.join(["sh", "-ec", f'{nft} "{rules}"; exec "$@"', "sh", sys.executable])
    python.write_text(
        f'#!/bin/sh\nexec {require_command("unshare")} -{"Ur" if os.geteuid() else ""}n {inside} "$@"\n'
    )
    python.chmod(0o700)
    probes = [{"from": "a", "to": "c", "interval": "100ms"}]
    with harness(tmp_path, SCENARIO | {"duration": "1.5s", "probes": probes}, python) as (process, _):
        assert process.wait() == 0
    assert records(tmp_path, "flow")[-1]["delivered"] > 0


def test_two_labs_with_the_same_addresses_do_not_notice_each_other(tmp_path):
    scenario = {"topology": "line3", "settings": BRISK_RIP}
    with live(scenario, tmp_path) as hurt, live(scenario, tmp_path) as spared:
        wait_for(lambda: hurt.pings("r1", "r3") and spared.pings("r1", "r3"))
        hurt.do(link=["r1", "r2"], do="down")
        assert not hurt.pings("r1", "r3")
        hurt.close()
        assert spared.pings("r1", "r3")
        assert "default" not in spared.ip("r1", "route show table all")
        assert spared.metrics().outage_count == 0


def test_a_lab_outlives_the_thread_that_started_it(tmp_path):
    manager = live({"topology": "line2"}, tmp_path)
    with ThreadPoolExecutor(1) as threads:
        lab = threads.submit(manager.__enter__).result()
    with lab:
        wait_for(lambda: lab.pings("r1", "r2"))


def test_abort_all_ends_the_labs_of_worker_threads(tmp_path):
    reached = []
    with ThreadPoolExecutor(1) as threads:
        future = threads.submit(run, {"topology": "line2"}, tmp_path, reached.append)
        wait_for(lambda: reached)
        lab = descendants(pids_named("rb-launcher", os.getpid())[0])
        abort_all()
        assert isinstance(future.exception(timeout=30), KeyboardInterrupt)
    assert lab and is_gone(lab)


def test_a_lab_whose_files_were_deleted_still_ends(tmp_path):
    with live({"topology": "line2"}, tmp_path) as lab:
        family = descendants(lab.launcher.pid)
        shutil.rmtree(lab.folder)
    assert family and is_gone(family)

"""Programs that wait in every way keep the virtual time; what does not is found out."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import routebench
from tests.kernel.labs import live, make_plan, wait_for
from tests.support import require_command

pytestmark = pytest.mark.kernel

WAITS = ["mutex", "condition", "timerfd", "select", "pipe", "child", "signal"]
# Sends to RIP's port in real time, and so stands for packets that the kernel has held back.
OUTSIDER = """
import socket, sys, time
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
while True:
    sock.sendto(bytes(24), (sys.argv[1], 520))
    time.sleep(0.001)
"""


def run_waiter(tmp_path, ways, *options, duration="75min"):
    make_plan({"topology": "line2"})  # requires namespaces
    source, program = Path(__file__).with_name("waiter.c"), tmp_path / "waiter"
    subprocess.run([require_command("clang"), "-pthread", *options, source, "-o", program], check=True)
    description = {"protocol": "other", "command": [str(program), *ways], "ready": {"log": "ready"}}
    (tmp_path / "waiter.yaml").write_text(json.dumps(description))
    scenario = {"topology": "line2", "impl": str(tmp_path / "waiter.yaml"), "duration": duration}
    out = tmp_path / "out"
    results = routebench.run_scenario(scenario, clock="virtual", allow_commands=True, check=False, out=out)
    [log] = out.glob("runs/*/logs/r1.log")
    return results.runs.iloc[0], dict(line.split() for line in log.read_text().splitlines()[1:])


def test_each_kind_of_wait_takes_its_ten_minutes_and_threads_compute_side_by_side(tmp_path):
    row, took = run_waiter(tmp_path, [*WAITS, "computing"])
    assert row["status"] == "unsettled", row["reason"]  # it does not route
    assert float(took.pop("computing")) == pytest.approx(0.1, abs=0.03)
    assert {way: float(seconds) for way, seconds in took.items()} == pytest.approx(
        dict.fromkeys(WAITS, 600.5), abs=0.6
    )


def test_work_is_not_seen_before_it_is_done_and_a_poll_is_charged(tmp_path):
    after_computing = ["handover", "farewell", "joining"]
    _, took = run_waiter(tmp_path, [*after_computing, "looking"], duration="10min")
    assert [way for way in after_computing if float(took[way]) < 0.09] == []
    assert float(took["looking"]) > 0.03  # the rest is the library's


@pytest.mark.parametrize(
    ("way", "options", "how"),
    [("select", ["-static"], "waits where the clock cannot see it"), ("alarm", [], "timer of the kernel's")],
    ids=["static", "alarm"],
)
def test_a_daemon_that_escapes_is_refused(tmp_path, way, options, how):
    row, _ = run_waiter(tmp_path, [way], *options, duration="60s")
    assert row["status"] == "failed"
    assert "the daemon of r1 escapes the virtual clock" in row["reason"] and how in row["reason"]


def test_a_packet_that_no_turn_sent_makes_the_run_invalid(tmp_path):
    scenario = {"topology": "line2", "clock": "virtual", "family": "ipv4", "duration": "24h"}
    with live(scenario, tmp_path) as lab:
        lab.wait(100.0)
        assert lab.call("check")[1] == []
        lab.spawn("r1", [sys.executable, "-c", OUTSIDER, lab.address("r2", "r1")])

        def is_found_out():
            lab.wait(lab.now() + 50)
            return lab.call("check")[1]

        wait_for(is_found_out, within=300)
        metrics = lab.metrics()
    assert metrics.status == "invalid"
    assert "may have jumped past something in flight" in metrics.reason

"""On a kernel, a session's steady state does not depend on the daemon being prompt."""

import os
import signal
import time

import pytest

from routebench.kernel.health import Health
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.routers.process import children_of
from routerd.linux.bfd.repeater import HUNG
from tests.daemon.network import FAMILIES, in_namespaces, network, wait_for
from tests.daemon.test_loop import Stepped, run_until

BFD = {"interval": "100ms", "multiplier": 4}
SETTINGS = {"bfd": BFD, "ospf": {"hello": "1s", "dead": "100s"}}
INTERVAL_S, DETECTION_S = 0.1, 0.4


def is_settled(rows):
    return [(row["remote_state"], row["detection_time_s"]) for row in rows or []] == [("up", DETECTION_S)]


def standalone_pair(folder):
    nodes = network("ipv4", (1, 2))
    for node in nodes:
        node.start(folder, "ospf", settings=SETTINGS)
    wait_for(lambda: all(is_settled(node.show("bfd")) for node in nodes))
    return nodes


def stepped_pair(family):
    pair = [Stepped(node, **SETTINGS) for node in network(family, (1, 2))]
    run_until(lambda: all(is_settled(each.daemon.show("bfd")) for each in pair), *pair)
    polls_over = time.monotonic() + DETECTION_S
    run_until(lambda: time.monotonic() > polls_over, *pair)
    return pair


@FAMILIES
@in_namespaces
def test_a_busy_daemon_raises_no_alarm_and_repeats_do_not_wake_it(family):
    a, b = stepped_pair(family)
    delivered = []
    deliver = a.daemon.deliver
    a.daemon.deliver = lambda packet: (delivered.append(packet.channel.name), deliver(packet))
    received = a.daemon.counters["received"]
    busy_until = time.monotonic() + 2 * DETECTION_S
    run_until(lambda: time.monotonic() > busy_until, a)
    b.step()
    assert a.named("bfd_down") == b.named("bfd_down") == []
    assert "bfd" not in delivered
    assert a.daemon.counters["received"] - received >= 4


@FAMILIES
@in_namespaces
def test_detection_counts_from_a_packets_arrival_not_from_its_reading(family):
    a, b = stepped_pair(family)
    time.sleep(2 * INTERVAL_S)  # repeats gather unread
    b.daemon.offloaded.repeater.close()
    time.sleep(DETECTION_S)
    a.step()  # reads them
    a.step()
    assert [note["reason"] for note in a.named("bfd_down")] == ["detection-time-expired"]


@in_namespaces
def test_a_sender_that_stands_still_is_reported_late():
    a, b = stepped_pair("ipv4")
    os.kill(a.daemon.offloaded.repeater.pid, signal.SIGSTOP)
    run_until(lambda: any(note["by"] > DETECTION_S / 2 for note in a.named("bfd_late")), a, b)


@in_namespaces
def test_a_daemon_that_is_briefly_stopped_keeps_its_session_and_a_killed_one_loses_it(tmp_path):
    a, b = standalone_pair(tmp_path)
    a.daemon.send_signal(signal.SIGSTOP)
    time.sleep(2 * DETECTION_S)
    a.daemon.send_signal(signal.SIGCONT)
    assert is_settled(a.show("bfd"))
    assert "bfd_down" not in a.log.read_text() + b.log.read_text()
    a.daemon.kill()
    wait_for(lambda: "detection-time-expired" in b.log.read_text(), within=HUNG)


@in_namespaces
def test_a_daemon_that_hangs_is_not_spoken_for(tmp_path):
    a, b = standalone_pair(tmp_path)
    a.daemon.send_signal(signal.SIGSTOP)
    wait_for(lambda: "detection-time-expired" in b.log.read_text())


@in_namespaces
def test_a_daemon_restarts_with_one_sender_and_stops_when_that_dies(tmp_path):
    a, _ = standalone_pair(tmp_path)
    a.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: a.log.read_text().count(" bfd_up ") == 2)
    (sender,) = children_of(a.daemon.pid)
    os.kill(sender, signal.SIGKILL)
    assert a.daemon.wait(10) == 1
    assert "sends BFD's packets has died" in a.log.read_text()
    assert "Traceback" not in a.log.read_text()


@pytest.mark.parametrize(
    ("mode", "daemons_limit"), [({}, 2.0), ({"echo": True}, 0.2), ({"demand": True}, 0.2)]
)
def test_whatever_sends_bfds_packets_is_held_to_half_the_detection_time(mode, daemons_limit):
    settings = SETTINGS | {"bfd": BFD | mode}
    scenario = {"topology": "line2", "protocol": "ospf", "duration": "10s", "settings": settings}
    [plan] = plan_runs(load_scenario(scenario))
    limits = Health(plan).limits
    assert (limits["bfd_lateness"], limits["timer_lateness"]) == pytest.approx((0.2, daemons_limit))

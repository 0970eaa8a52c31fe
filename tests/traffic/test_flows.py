"""What stations send, what arrives, and when nothing does."""

import json
import os
import signal
import time
from itertools import pairwise
from statistics import mean, pstdev

import pytest

from routebench.record.layout import capture_path
from tests.kernel.labs import BRISK_RIP, SILENT, live, pids_named, records, run, wait_for

pytestmark = pytest.mark.kernel

LINE = {"topology": "line2", "settings": BRISK_RIP}
FLOW = {"from": "r1", "to": "r2"}


def totals(folder):
    return {record["flow"]: (record["offered"], record["delivered"]) for record in records(folder, "flow")}


def gaps(folder, flow, after=0.0):
    found = records(folder, "gap")
    return [(gap["start"], gap["end"]) for gap in found if gap["flow"] == flow and gap["start"] >= after]


def frames_of(folder, plan, size):
    """The times of the frames that hold an IP packet of this size."""
    from scapy.utils import RawPcapReader

    with RawPcapReader(str(capture_path(folder, 0))) as reader:
        return [meta.sec + meta.usec / 1e6 for frame, meta in reader if len(frame) == size + 14]


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_rates_sizes_and_patterns_are_kept_in_scenario_time(family, tmp_path):
    span = {"start": "3s", "stop": "7s"}
    traffic = [
        FLOW | span | {"rate": "600kbit", "size": 1500},
        FLOW | span | {"rate": "64kbit", "size": 64, "pattern": "poisson"},
    ]
    scenario = LINE | {"family": family, "traffic": traffic, "duration": "7.5s"}
    with live(scenario, tmp_path, speedup=3, pcap=True) as lab:
        lab.wait(7.5)
        metrics = lab.metrics()
    assert metrics.status == "ok", metrics.reason
    even, poisson = (frames_of(lab.folder, lab.plan, size) for size in (1500, 64))
    assert totals(lab.folder) == {0: (len(even), len(even)), 1: (len(poisson), len(poisson))}
    assert len(even) == pytest.approx(200, rel=0.02)
    assert len(poisson) == pytest.approx(500, rel=0.15)
    assert 3 <= even[0] < 3.2 and 6.9 < even[-1] < 7.2
    spreads = [[later - time for time, later in pairwise(times)] for times in (even, poisson)]
    assert pstdev(spreads[0]) / mean(spreads[0]) < 0.6 < 0.8 < pstdev(spreads[1]) / mean(spreads[1])
    assert not records(lab.folder, "gap")


def test_a_sender_goes_on_with_no_route(tmp_path):
    scenario = LINE | SILENT | {"traffic": [FLOW | {"rate": "11.2Mbit"}], "probes": [FLOW], "duration": "1s"}
    _, _, folder = run(scenario, tmp_path)
    assert totals(folder) == {0: (pytest.approx(1000, rel=0.02), 0), 1: (100, 0)}
    assert gaps(folder, 0) == gaps(folder, 1) == [(0, 1)]


def test_a_rate_limit_passes_its_rate_and_the_rest_is_lost(tmp_path):
    """The packets leave the station in batches, and must reach the queue one by one."""
    flow = FLOW | {"rate": "100Mbit", "start": "2s", "stop": "6s"}
    link = {"rate": "1414kbit", "queue": {"length": 10}, "control_priority": True}
    scenario = LINE | {"link_defaults": link, "traffic": [flow], "duration": "6.5s"}
    metrics, _, _ = run(scenario, tmp_path, speedup=3)
    assert metrics.status == "ok", metrics.reason
    assert metrics.offered_packets == pytest.approx(4 * 100e6 / 11200, rel=0.02)
    assert metrics.delivered_packets == pytest.approx(4 * 125 + 10, rel=0.05)
    assert metrics.traffic_gap_s == 0


def test_streams_spread_over_equal_paths(tmp_path):
    scenario = LINE | {"topology": "pair2", "traffic": [FLOW | {"rate": "10Mbit", "streams": 64}]}
    with live(scenario, tmp_path) as lab:

        def sent():
            links = json.loads(lab.output("r1", "ip", "-j", "-s", "link"))
            return [link["stats64"]["tx"]["packets"] for link in links if link["ifname"] in ("eth0", "eth1")]

        wait_for(lambda: lab.next_hops()["r1"].get("r2") == ["r2", "r2"])
        before = sent()
        lab.wait(lab.now() + 0.5)
        first, second = (now - then for now, then in zip(sent(), before, strict=True))
    assert 0.25 < first / (first + second) < 0.75


@pytest.mark.slow
def test_five_stations_send_100_mbit_each(tmp_path):
    flow = {"from": [f"r{n}" for n in range(1, 6)], "to": "farthest", "rate": "100Mbit", "start": "1s"}
    metrics, _, _ = run(LINE | {"topology": "mesh5", "traffic": [flow], "duration": "4s"}, tmp_path)
    assert metrics.status == "ok", metrics.reason
    assert metrics.offered_packets == pytest.approx(3 * 5 * 100e6 / 11200, rel=0.02)
    assert metrics.lost_packets == 0


@pytest.mark.parametrize("action", ["down", "blackhole"])
def test_probes_and_data_see_the_outage_that_the_tables_show(action, tmp_path):
    """On a ring, so that the pair across the link is without a path for as long as any pair."""
    ends = ["r1", "r2"]
    scenario = {
        "topology": "ring3",
        "protocol": "ospf",
        "settings": {"ospf": {"hello": "200ms", "dead": "800ms"}},
        "probes": [{"from": ends, "to": ends, "interval": "10ms"}],
        "traffic": [{"from": ends, "to": ends, "rate": "11.2Mbit"}],
        "events": [{"at": "2s", "link": ends, "do": action}],
        "duration": "3.6s",
    }
    metrics, _, _ = run(scenario, tmp_path)
    assert metrics.status == "ok", metrics.reason
    (event,) = metrics.events
    print(f"outage: probes {event.probe_outage_s:.4f} s, tables {event.outage_s:.4f} s")
    assert event.outage_s > (0.5 if action == "blackhole" else 0)
    assert event.probe_outage_s == pytest.approx(event.outage_s, abs=0.02)
    if action == "blackhole":
        assert metrics.traffic_gap_s == pytest.approx(event.outage_s, abs=0.02)


def test_each_lost_probe_is_in_a_gap(tmp_path):
    probe = FLOW | {"interval": "2ms", "start": "1.5s"}
    scenario = LINE | {"link_defaults": {"loss": {"r1": "20%", "r2": "0%"}}, "probes": [probe]}
    _, _, folder = run(scenario | {"duration": "2.5s"}, tmp_path)
    offered, delivered = totals(folder)[0]
    assert offered == 500 and 350 < delivered < 450
    assert sum(end - start for start, end in gaps(folder, 0)) == pytest.approx(0.002 * (offered - delivered))


def paused(lab, name, seconds):
    (pid,) = pids_named(name, lab.launcher.pid)
    os.kill(pid, signal.SIGSTOP)
    time.sleep(seconds)
    os.kill(pid, signal.SIGCONT)


def test_a_sender_that_falls_behind_makes_the_run_invalid(tmp_path):
    scenario = LINE | {"link_defaults": {"rate": "1Mbit"}, "traffic": [FLOW | {"rate": "4Mbit"}]}
    with live(scenario, tmp_path) as lab:
        lab.wait(0.2)
        paused(lab, "rb-sender", 0.5)
        lab.wait(lab.now() + 0.1)
        metrics = lab.metrics()
    assert metrics.status == "invalid"
    assert "short of its flow's rate" in metrics.reason
    assert "chance at a full queue" in metrics.reason


def test_a_stall_of_the_sender_is_no_gap_but_a_black_hole_is(tmp_path):
    events = [{"at": "2.5s", "link": ["r1", "r2"], "do": "blackhole"}]
    events.append(events[0] | {"at": "3s", "do": "up"})
    with live(LINE | {"traffic": [FLOW | {"rate": "11.2Mbit"}], "events": events}, tmp_path) as lab:
        lab.wait(1.2)
        paused(lab, "rb-sender", 0.2)
        lab.wait(3.3)
        lab.metrics()
    [(start, end)] = gaps(lab.folder, 0, after=1.0)
    assert start < 2.6 and end > 2.95


def test_a_late_probe_at_the_edge_of_an_outage_makes_the_run_invalid(tmp_path):
    events = [{"at": "1.2s", "link": ["r1", "r2"], "do": "blackhole"}]
    with live(LINE | {"probes": [FLOW], "events": events}, tmp_path) as lab:
        lab.wait(0.9)
        paused(lab, "rb-prober", 0.5)
        lab.wait(lab.now() + 0.1)
        assert "a probe at the edge of an outage left" in lab.metrics().reason


def test_a_dead_receiver_fails_the_run(tmp_path):
    def kill(t):
        for pid in pids_named("rb-receiver", os.getpid()):
            os.kill(pid, signal.SIGKILL)

    metrics, _, _ = run(LINE | {"probes": [FLOW]}, tmp_path, kill)
    assert (metrics.status, metrics.reason) == ("failed", "the lab's receiver died or stopped answering")

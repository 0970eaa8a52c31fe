"""Whole scenarios on the kernel, with the stations' traffic. The studies are their long forms."""

import os
import socket
from pathlib import Path

import pytest
from scapy.utils import RawPcapReader

from routebench.analysis.replay import measure
from routebench.errors import PrerequisiteError
from routebench.record.layout import TIMELINE_FILE
from routerd.dopt.packet import decode
from routerd.linux.sys import libc
from tests.daemon.network import in_namespaces
from tests.dopt.labs import MODES
from tests.kernel.labs import records
from tests.runs import run_scenario

pytestmark = [pytest.mark.kernel, pytest.mark.usefixtures("ebpf")]

LINE = {"topology": "line2", "protocol": "dopt", "profile": "fast", "quiet_window": "500ms"}


def flow(rate):
    return [{"from": "r1", "to": "r2", "rate": rate, "size": 1500}]


def datapath(record):
    return record.manifest["mechanisms"]["builtin"]["dopt_datapath"]


def give_up_the_hosts_rights():
    """The root of a user namespace builds labs, but may not load eBPF."""
    user, group = os.geteuid(), os.getegid()
    libc.unshare(libc.CLONE_NEWUSER)
    for name, text in (("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1")):
        Path("/proc/self", name).write_text(text)


def losses(record):
    return [note for note in records(record.folder, "note") if note["name"] == "neighbor_down"]


def test_a_capture_shows_the_header_on_every_packet_of_a_flow_and_none_of_the_routers_own(tmp_path):
    scenario = LINE | {"duration": "2s", "traffic": flow("2Mbit"), "settings": {"dopt": {"dead": "9s"}}}
    [record] = run_scenario(scenario, tmp_path, pcap=True)
    assert (record.row["status"], datapath(record)) == ("ok", "tc eBPF")
    packets = [frame[14:] for frame, _ in RawPcapReader(str(record.folder / "pcap" / "link0.pcap"))]
    packets = [packet for packet in packets if packet[6] not in (0, socket.IPPROTO_ICMPV6)]  # MLD and ND
    data = [packet for packet in packets if packet[40] == socket.IPPROTO_UDP]
    assert {packet[6] for packet in packets} == {socket.IPPROTO_DSTOPTS}
    assert record.row["delivered_packets"] == pytest.approx(len(data), abs=10)

    at_rest = packets[packets.index(data[100]) : packets.index(data[-1])]
    from_r1 = [packet for packet in at_rest if decode(packet[40:]).session == decode(data[0][40:]).session]
    assert len(from_r1) < len(at_rest)  # r2 has no data to ride on
    assert f"{sum(map(len, from_r1)) / len(from_r1) / 1500 - 1:.2%}" == "2.67%"


@MODES
def test_loss_and_overload_cost_no_adjacency_and_a_black_hole_is_found_in_the_dead_time(mode, tmp_path):
    scenario = LINE | {
        "profile": "default",
        "duration": "80s",
        "settings": {"dopt": {"mode": mode}},
        "link_defaults": {"rate": "256kbit", "loss": "40%", "queue": {"length": 20}},
        "traffic": flow("1024kbit"),
        "events": [{"at": "60s", "link": ["r1", "r2"], "do": "blackhole"}],
    }
    [record] = run_scenario(scenario, tmp_path, speedup=10)
    assert record.row["status"] == "ok", record.row["reason"]
    assert record.row["delivered_packets"] == pytest.approx(60 * 256e3 / 8 / 1554 * 0.6, rel=0.2)
    assert sorted(note["router"] for note in losses(record)) == ["r1", "r2"]
    # r2 last heard data just before the fault, and r1 a hello. Beyond 15 s lies only a late timer.
    lateness = record.manifest["health"]["timer_lateness_s"]["worst"] * 10
    assert all(60 < note["t"] < 75.1 + lateness for note in losses(record))


@in_namespaces
def test_without_the_right_to_load_ebpf_the_result_says_so_and_traffic_is_refused(tmp_path):
    give_up_the_hosts_rights()
    [record] = run_scenario(LINE | {"duration": "1s"}, tmp_path)
    assert record.row["status"] == "ok"
    assert datapath(record).startswith("own packets alone: this user may not load eBPF")
    assert "only packets of its own" in measure(record.folder / TIMELINE_FILE).warnings[0]
    with pytest.raises(PrerequisiteError, match="cannot ride on the traffic"):
        run_scenario(LINE | {"duration": "1s", "traffic": flow("1Mbit")}, tmp_path)

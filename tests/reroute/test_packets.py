"""Probes across a failure, in the simulator and on the kernel. A virtual clock keeps load out of it."""

import socket
import struct

import pytest

from routebench.record.layout import TIMELINE_FILE, capture_path
from routebench.record.reader import read_timeline
from tests.reroute.labs import DIRECTED, UTURN, cut
from tests.runs import run_scenario

BACKENDS = ["sim", pytest.param("netns", marks=pytest.mark.kernel)]
FAMILIES = ["ipv4", "ipv6"]
RING = ["r1", "r2"]


def run(written, tmp_path, backend="sim", **options):
    clock = {} if backend == "sim" else {"clock": "virtual"}
    [record] = run_scenario(written | clock, tmp_path, backend, **options)
    assert record.row["status"] == "ok", record.row["reason"]
    return record


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_on_a_ring_only_a_tunnel_spares_the_probes_the_wait(tmp_path, backend, family):
    lfa, tunnel = (
        run(cut("ring9", each, RING, RING, family), tmp_path, backend).row for each in ("lfa", "tunnel")
    )
    assert lfa["probe_outage_s"] == pytest.approx(1, abs=0.05) == lfa["outage_s"]
    assert max(tunnel["probe_outage_s"], tunnel["outage_s"]) < 0.02 and not tunnel["warnings"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_directed_forwarding_carries_the_probes(tmp_path, backend, family):
    record = run(cut(DIRECTED, "tunnel", ["S", "E"], ["S", "E"], family), tmp_path, backend)
    assert max(record.row["probe_outage_s"], record.row["outage_s"]) < 0.02
    assert any("release" in entry for entry in read_timeline(record.folder / TIMELINE_FILE))


def probe_hop_limits(path, size):
    """Of the probes in a capture, from the failure until the computation."""
    data, at, limits = path.read_bytes(), 24, []
    while at < len(data):
        seconds, micros, kept, length = struct.unpack_from("=IIII", data, at)
        packet = data[at + 30 : at + 16 + kept]
        if (
            length == size + 14
            and packet[9 if packet[0] >> 4 == 4 else 6] == socket.IPPROTO_UDP
            and 7.1 < seconds + micros / 1e6 < 7.9
        ):
            limits.append(packet[8] if packet[0] >> 4 == 4 else packet[7])
        at += 16 + kept
    return limits


@pytest.mark.kernel
@pytest.mark.parametrize("family", FAMILIES)
def test_a_capture_shows_the_uturn(tmp_path, family):
    written = cut(UTURN, "uturn", ["S", "E"], ["N1", "D"], family)
    record = run(written, tmp_path, "netns", pcap=True)
    size = next(read_timeline(record.folder / TIMELINE_FILE))["flows"][0]["size"]
    there_and_back, onward = (probe_hop_limits(capture_path(record.folder, link), size) for link in (2, 3))
    first = max(there_and_back)
    assert len(onward) == pytest.approx(800, abs=2) and set(onward) == {first - 2}
    assert there_and_back.count(first) == there_and_back.count(first - 1) == len(onward)
    assert record.row["probe_outage_s"] < 0.02


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("family", "largest"), [("ipv4", 1464), ("ipv6", 1444)])
def test_a_packet_must_leave_room_for_the_tunnels_header(tmp_path, backend, family, largest):
    flow = {"from": "r1", "to": "r2", "rate": "1Mbit", "start": "6.5s", "stop": "8.5s"}
    flows = [flow | {"size": largest}, flow | {"size": largest + 1}]
    record = run(
        cut("ring6", "tunnel", RING, RING, family, {"local_delay": "0s"}) | {"probes": [], "traffic": flows},
        tmp_path,
        backend,
    )
    entries = read_timeline(record.folder / TIMELINE_FILE)
    totals = {entry["flow"]: entry for entry in entries if entry["kind"] == "flow"}
    fits, too_large = (1 - totals[flow]["delivered"] / totals[flow]["offered"] for flow in (0, 1))
    assert fits < 0.02 and too_large == pytest.approx(0.5, abs=0.03)
    assert f"a repair tunnel's {1500 - largest} do not fit" in record.row["warnings"]


def slow_neighbor(local_delay, events=()):
    """RFC 8333 6.1: r9 computes 200 ms after r1, and meanwhile hands r1's packets back."""
    slower = {"settings": {"ospf": {"spf": {"delay": "1.2s"}}}}
    written = cut("ring9", "tunnel", RING, RING, spf={"local_delay": local_delay})
    return written | {"routers": {"r9": slower}, "events": [*written["events"], *events]}


def test_the_local_delay_prevents_the_loop_and_the_convergence_waits_for_it(tmp_path):
    at_once, delayed = (run(slow_neighbor(delay), tmp_path) for delay in ("0s", "2s"))
    assert at_once.row["probe_outage_s"] == pytest.approx(0.2, abs=0.01)
    assert delayed.row["probe_outage_s"] < 0.01
    assert delayed.events[-1]["convergence_s"] == pytest.approx(3, abs=0.01)


def test_another_change_ends_the_local_delay(tmp_path):
    record = run(
        slow_neighbor("3s", [{"at": "8.5s", "link": ["r5", "r6"], "do": "set", "cost": 3}]), tmp_path
    )
    entries = read_timeline(record.folder / TIMELINE_FILE)
    changes = [entry["t"] for entry in entries if entry["kind"] == "route" and entry["router"] == "r1"]
    assert changes[-1] == pytest.approx(9.5, abs=0.1)

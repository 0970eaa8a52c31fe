"""dopt through plain routers, with real packets."""

import socket

import pytest
from scapy.utils import RawPcapReader

from routerd.dopt.packet import TUNNEL_OVERHEAD, decode
from tests.daemon.network import in_namespaces, network, wait_for
from tests.dopt.stretches import DEAD_S, FAULTS, HARDSHIPS, LINE, RING, lost_neighbors
from tests.runs import run_scenario

pytestmark = [pytest.mark.kernel, pytest.mark.usefixtures("ebpf")]


def on_the_virtual_clock(scenario, tmp_path, **options):
    [record] = run_scenario(scenario, tmp_path, clock="virtual", **options)
    assert record.row["status"] == "ok", record.row["reason"]
    return record


def test_the_adjacency_outlasts_loss_and_overload_and_ends_within_the_dead_time_of_a_black_hole(tmp_path):
    scenario = LINE | HARDSHIPS["both"] | {"duration": "13s"}
    scenario["events"] = [*scenario["events"], {"at": "8s", "link": ["r2", "r3"], "do": "blackhole"}]
    first, second = lost_neighbors(on_the_virtual_clock(scenario, tmp_path))
    assert all(DEAD_S - 0.5 < each - 8 < DEAD_S + 0.05 for each in (first, second))


def test_full_packets_cross_a_plain_router_with_the_header_on_them(tmp_path):
    traffic = [{"from": "r1", "to": "r5", "rate": "600kbit", "size": 1500, "start": "500ms", "stop": "1.5s"}]
    record = on_the_virtual_clock(LINE | {"traffic": traffic, "duration": "2s"}, tmp_path, pcap=True)
    frames = [frame for frame, _ in RawPcapReader(str(record.folder / "pcap" / "link2.pcap"))]
    carried = [frame[14 + TUNNEL_OVERHEAD :] for frame in frames if len(frame) > 1500]
    assert (len(carried), record.row["lost_packets"]) == (50, 0)
    for packet in carried:
        assert packet[6] == socket.IPPROTO_DSTOPTS
        assert decode(b"\x3b" + packet[41:80]).peer


def test_routes_go_round_a_failed_plain_router_and_come_back_after_an_end_has_failed_too(tmp_path):
    broken, mended = FAULTS["router"]
    events = [{"at": "1s"} | broken, {"at": "6s"} | mended]
    events += [{"at": "9s", "router": "r1", "do": "fail"}, {"at": "14s", "router": "r1", "do": "recover"}]
    record = on_the_virtual_clock(RING | {"events": events, "duration": "18s"}, tmp_path)
    failed, recovered, _, back = (event["convergence_s"] for event in record.events)
    assert failed == pytest.approx(DEAD_S, abs=0.2)
    assert 0 < recovered < 1
    assert 0 < back < 1


@in_namespaces
def test_two_daemons_make_their_own_tunnel_and_take_it_away(tmp_path):
    first, plain, second = network("ipv6", (1, 2), (2, 3))
    for near, link, far, far_link in ((first, 1, second, 2), (second, 2, first, 1)):
        near.ip(f"route add {far.address(far_link)} via {plain.address(link)}")
        with near.inside(), open("/proc/sys/net/ipv6/conf/default/addr_gen_mode", "w") as mode:
            mode.write("0")  # as Linux has it: a new interface gets a link-local address
        ends = {"local": near.address(link), "remote": far.address(far_link)}
        near.start(tmp_path, "dopt", interfaces=[{"name": "lo"}, {"name": "far", "settings": {"dopt": ends}}])
    wait_for(lambda: second.loopback in first.routes() and first.loopback in second.routes())
    with first.inside():
        sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    with second.inside():
        receiver = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    with sender, receiver:
        receiver.settimeout(10)
        receiver.bind((second.loopback, 9000))
        sender.bind((first.loopback, 0))
        sender.sendto(bytes(1400), (second.loopback, 9000))
        assert receiver.recv(2000) == bytes(1400)
    assert first.loopback not in plain.ip("route show table all")
    first.daemon.terminate()
    wait_for(lambda: '"far"' not in first.ip("link show") and not second.routes())

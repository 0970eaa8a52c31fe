"""The header on real packets."""

import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import threading
from contextlib import suppress
from random import Random

import pytest
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt
from scapy.layers.l2 import Ether

from routerd.dopt.packet import HEADROOM, decode
from routerd.linux.sys.ebpf import build as datapath_build
from routerd.linux.sys.ebpf.programs import LONGEST_HEADER
from tests.daemon.network import in_namespaces, network, wait_for
from tests.dopt.chain import FULL_PAYLOAD, UDP_SEGMENT, build_chain
from tests.dopt.labs import MODES
from tests.support import require_command

ETH_P_ALL = 3
PADDING_ONLY = bytes([0, 0, 1, 4, 0, 0, 0, 0])


class Tap:
    """Sees frames as they are on the wire: after tc on the way out, before it on the way in."""

    def __init__(self, node, interface):
        with node.inside():
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
            self._socket.setsockopt(socket.SOL_SOCKET, 33, 1 << 23)  # SO_RCVBUFFORCE
            self._socket.bind((interface, ETH_P_ALL))

    def arrived(self):
        """The IPv6 packets that came in since the last call."""
        packets = []
        with suppress(BlockingIOError):
            while True:
                frame, address = self._socket.recvfrom(1 << 16)
                if address[2] != socket.PACKET_OUTGOING and frame[12:14] == b"\x86\xdd":
                    packets.append(frame[14:])
        return packets


def from_station(packets):
    return [
        packet for packet in packets if packet[8:10] == b"\xfd\x00" and packet[6] != socket.IPPROTO_ICMPV6
    ]


def own(packets):
    return [packet for packet in packets if packet[6] == socket.IPPROTO_DSTOPTS and packet[8] == 0xFE]


def exchange(sender, receiver, payload):
    sender.send(payload)
    assert receiver.recv(1 << 16) == payload


def settled_chain(folder, **options):
    chain = build_chain(folder, **options)
    wait_for(lambda: all(row["in_flight"] == 0 for row in chain.first.show("neighbors")))
    return chain


def counter(router, name):
    return sum(row["value"] for row in router.show("counters") if row["counter"] == name)


def filters(router):
    tc = require_command("tc")
    shown = [router.run(tc, "-json", "filter", "show", "dev", "eth2", way) for way in ("ingress", "egress")]
    return [entry["options"] for done in shown for entry in json.loads(done.stdout) if "options" in entry]


@MODES
@in_namespaces
def test_full_size_packets_carry_the_header_on_the_link_and_arrive_unchanged(mode, ebpf, tmp_path):
    chain = settled_chain(tmp_path, mode=mode)
    taps = [Tap(chain.first, "eth1"), Tap(chain.second, "eth2"), Tap(chain.sink, "eth3")]
    sender, receiver = chain.sockets()
    rng = Random(1)
    for _ in range(100):
        exchange(sender, receiver, rng.randbytes(FULL_PAYLOAD))
    sent, on_link, delivered = (from_station(tap.arrived()) for tap in taps)

    assert [len(packet) for packet in sent] == [1500] * 100
    assert [packet[:7] + packet[8:] for packet in delivered] == [packet[:7] + packet[8:] for packet in sent]
    overhead = sum(map(len, on_link)) / sum(map(len, sent)) - 1
    assert f"{overhead:.2%}" == "2.67%"
    for packet in on_link:
        assert IPv6(packet)[IPv6ExtHdrDestOpt].nh == socket.IPPROTO_UDP
        assert decode(packet[40:]).mode == mode
    assert counter(chain.second, "ridden") > 0


@in_namespaces
def test_tcp_segmentation_offload_and_extension_headers_pass(ebpf, tmp_path):
    chain = settled_chain(tmp_path)
    tap = Tap(chain.second, "eth2")
    data = Random(1).randbytes(2_000_000)
    for cut in (False, True):  # into packets, by a rate limit, after the header is added
        if cut:
            limit = "qdisc add dev eth2 root tbf rate 1gbit burst 2000 limit 3000000"
            chain.first.run(require_command("tc"), *limit.split())
        sender, listener = chain.sockets(socket.SOCK_STREAM)
        with listener, listener.accept()[0] as receiver, sender:
            threading.Thread(target=sender.sendall, args=(data,)).start()
            assert receiver.makefile("rb").read(len(data)) == data
            for sock in (sender, receiver):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        on_link = from_station(tap.arrived())
        assert {packet[6] for packet in on_link} == {socket.IPPROTO_DSTOPTS}
        assert (max(map(len, on_link)) > 1540) != cut

    sender, receiver = chain.sockets()
    sender.sendmsg([data[:3000]], [(socket.IPPROTO_UDP, UDP_SEGMENT, struct.pack("H", 1000))])
    assert b"".join(receiver.recv(2000) for _ in range(3)) == data[:3000]
    exchange(sender, receiver, data[:2000])  # in two fragments
    sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_DSTOPTS, PADDING_ONLY)
    exchange(sender, receiver, b"with options of its own")
    sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, PADDING_ONLY)
    exchange(sender, receiver, b"nothing may come before hop-by-hop options")
    *with_header, hop_by_hop = from_station(tap.arrived())[-7:]
    assert [(packet[6], packet[40]) for packet in with_header] == [(60, n) for n in (17, 17, 17, 44, 44, 60)]
    assert hop_by_hop[6] == 0


@in_namespaces
def test_a_link_without_headroom_tells_the_station_a_smaller_path_mtu(ebpf, tmp_path):
    chain = settled_chain(tmp_path, headroom=0)
    for state in ("down", "up"):  # which makes the kernel reset IPv6's MTU
        chain.first.ip(f"link set eth2 {state}")
    chain.first.ip(f"address replace {chain.first.gateway(2)}/64 dev eth2")
    chain.wait_for_routes()
    sender, receiver = chain.sockets()
    sender.send(bytes(FULL_PAYLOAD))
    with pytest.raises(OSError, match="too long"):
        sender.recv(1)
    assert sender.getsockopt(socket.IPPROTO_IPV6, 24) == 1300  # IPV6_MTU
    exchange(sender, receiver, bytes(FULL_PAYLOAD))


class Stream(threading.Thread):
    def __init__(self, chain):
        super().__init__(daemon=True)
        self._sender, self._receiver = chain.sockets()
        self.ended = threading.Event()
        self.start()

    def run(self):
        while not self.ended.wait(0.002):
            with suppress(OSError):
                self._sender.send(bytes(100))


@MODES
@in_namespaces
def test_updates_ride_on_data_and_own_packets_stop_until_it_ends(mode, ebpf, tmp_path):
    chain = settled_chain(tmp_path, mode=mode, dead="4s", report_interval="200ms", wait_for_data="1s")
    stream = Stream(chain)
    wait_for(lambda: counter(chain.second, "ridden") >= 3)
    tap = Tap(chain.second, "eth2")
    added = {f"fd00:9::{number}" for number in range(1, 31)}
    chain.first.ip(*(f"address add {address} dev lo" for address in added))
    wait_for(lambda: added <= chain.second.routes().keys())
    reports = counter(chain.second, "ridden")
    wait_for(lambda: counter(chain.second, "ridden") >= reports + 3)
    assert own(tap.arrived()) == []
    stream.ended.set()
    wait_for(lambda: own(tap.arrived()))


@in_namespaces
def test_a_killed_daemon_stops_adding_its_header_and_the_next_takes_over_its_filters(ebpf, tmp_path):
    chain = settled_chain(tmp_path, dead="1s")
    Stream(chain)
    wait_for(lambda: counter(chain.second, "ridden"))
    chain.first.daemon.send_signal(signal.SIGKILL)
    wait_for(lambda: not chain.second.routes())
    left = filters(chain.first)
    assert len(left) == 2

    chain.start(chain.first, tmp_path, dead="1s")
    chain.wait_for_routes()
    assert len(filters(chain.first)) == 2
    assert filters(chain.first) != left
    reports = counter(chain.second, "ridden")
    wait_for(lambda: counter(chain.second, "ridden") > reports)

    chain.first.daemon.terminate()
    assert chain.first.daemon.wait(10) == 0
    assert filters(chain.first) == []
    assert chain.first.run("cat", "/proc/sys/net/ipv6/conf/eth2/mtu").stdout == "1700\n"


@in_namespaces
def test_a_header_that_is_not_whole_is_left_on_the_packet(ebpf, tmp_path):
    chain = settled_chain(tmp_path)
    tap = Tap(chain.sink, "eth3")
    exchange(*chain.sockets(), b"resolves the sink's address")
    tap.arrived()
    [link] = json.loads(chain.second.ip("link show eth2"))
    base = Ether(src="02:00:00:00:00:01", dst=link["address"]) / IPv6(
        src=chain.source.address(1), dst=chain.sink.address(3), nh=60
    )
    payloads = [
        bytes([59, 4, 0x3E, 36]) + bytes(12),  # shorter than it says
        bytes([59, 4, 0x3E, 10]) + bytes(36),  # beside other options
        bytes([59, 30, 0x3E, 244]) + bytes(244),  # too long
        bytes([59, 4, 0x1D, 36]) + bytes(36),  # another option
    ]
    with chain.first.inside(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as wire:
        for payload in payloads:
            wire.sendto(bytes(base / payload), ("eth2", 0))
    seen = []
    wait_for(lambda: seen.extend(from_station(tap.arrived())) or len(seen) == len(payloads))
    assert [packet[40:] for packet in seen] == payloads


@in_namespaces
def test_without_the_right_to_load_ebpf_it_runs_on_its_own_packets_or_refuses(ebpf, tmp_path):
    a, b = network("ipv6", (1, 2))
    without = [require_command("setpriv"), "--bounding-set=-bpf,-sys_admin,-perfmon"]
    spawn = a.spawn
    a.spawn = lambda argv, log: spawn([*without, *argv], log)
    a.start(tmp_path, "dopt", settings={"dopt": {"riding": "always"}})
    assert a.daemon.wait(20) == 2
    assert "may not load eBPF; run as root" in a.log.read_text()

    for node in (a, b):
        node.start(tmp_path, "dopt")
    wait_for(lambda: b.loopback in a.routes() and a.loopback in b.routes())
    assert "runs on its own packets alone" in a.log.read_text()
    assert "alone" not in b.log.read_text()


def test_the_program_is_compiled_once_into_the_cache_and_clang_is_named_when_missing(tmp_path):
    require_command("clang")
    folder = os.path.dirname(datapath_build.__file__)
    for name in ("datapath.c", "build.py"):  # as installed, with nothing built
        shutil.copy(f"{folder}/{name}", tmp_path)

    def build(path):
        program = "import build; print(build.object_code()[:4])"
        environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")}
        command = [sys.executable, "-c", program]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert "install clang" in build(str(tmp_path)).stderr
    assert "ELF" in build(os.environ["PATH"]).stdout
    assert "ELF" in build(str(tmp_path)).stdout


def test_the_programs_have_room_for_the_longest_header():
    assert LONGEST_HEADER == HEADROOM

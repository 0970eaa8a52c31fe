"""Our codec against real routers' packets, other decoders, and damage."""

import json
import subprocess
from random import Random

import pytest
from scapy.layers.rip import RIP, RIPEntry
from scapy.utils import rdpcap

from routebench.decode.capture import read_routing_packets
from routerd.core.messages import MalformedPacket
from routerd.rip import packet as wire
from tests.decode.damage import mutate
from tests.rip.peer import FAMILIES, Bench
from tests.simulation import simulate
from tests.support import require_command, seeds, shared_path

CAPTURES = {"ripv1v2.pcap": 4, "ripv2_auth.pcap": 12, "rip-summary-address.pcap": 147, "ripng.pcapng": 5}


def captured(name):
    return list(read_routing_packets(shared_path(f"captures/{name}")))


@pytest.mark.parametrize(("name", "count"), CAPTURES.items())
def test_real_packets_encode_back_to_the_same_bytes(name, count):
    packets = captured(name)
    assert len(packets) == count
    for packet in packets:
        family = "ipv4" if len(packet.source) == 4 else "ipv6"
        message = wire.decode(packet.payload, family)
        entries = b"".join(map(wire.pack_entry, wire.unpack_entries(message.entries, family)))
        assert wire.encode(message._replace(entries=entries)) == packet.payload
        if message.command == wire.RESPONSE and message.version == wire.VERSIONS[family]:
            offers = list(wire.read_offers(entries, family, None))
            rebuilt = (wire.route_entry(o.prefix, o.metric, o.tag, o.next_hop or bytes(4)) for o in offers)
            assert b"".join(rebuilt) == entries


def test_a_description_shows_no_password():
    packet = captured("ripv2_auth.pcap")[1]
    assert wire.describe(packet.payload, packet.source, packet.destination) == {
        "type": "response",
        "version": 2,
        "authentication": {"type": "simple"},
        "routes": [{"prefix": "10.70.178.0/24", "metric": 1}],
    }


def our_capture(folder, family, algorithm=None):
    keys = [{"secret": "sesame", "algorithm": algorithm}] if algorithm else []
    scenario = {"topology": "line2", "protocol": "rip", "family": family, "settings": {"rip": {"keys": keys}}}
    external = {"prefix": "192.0.2.0/25" if family == "ipv4" else "2001:db8::/33", "metric": 7, "tag": 513}
    sim = simulate(
        scenario | {"duration": "50s", "routers": {"r1": {"externals": [external]}}}, pcap_folder=folder
    )
    sim.run_until(50)
    sim.close()
    [path] = folder.rglob("link*.pcap")
    return path


@pytest.mark.parametrize(
    ("family", "algorithm"), [("ipv6", None), ("ipv4", None), ("ipv4", "simple"), ("ipv4", "md5")]
)
def test_tshark_reads_ours(tmp_path, family, algorithm):
    path = our_capture(tmp_path, family, algorithm)
    metric = "rip.metric" if family == "ipv4" else "ripng.rte.metric"
    command = [require_command("tshark"), "-r", path, "-Tfields", "-e_ws.malformed", "-e", metric]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    ours = [wire.describe(p.payload, p.source, p.destination) for p in read_routing_packets(path)]
    metrics = [[route["metric"] for route in each.get("routes", [{"metric": 16}])] for each in ours]
    assert lines == ["\t" + ",".join(map(str, each)) for each in metrics]
    assert any(7 in each for each in metrics)


def test_scapy_reads_our_ripv2(tmp_path):
    frames = rdpcap(str(our_capture(tmp_path, "ipv4")))
    entries = [
        layer for frame in frames for layer in frame[RIP].iterpayloads() if isinstance(layer, RIPEntry)
    ]
    found = {(entry.addr, entry.mask, entry.RouteTag, entry.metric) for entry in entries}
    assert ("192.0.2.0", "255.255.255.128", 513, 7) in found


def test_scapy_reads_our_ripng(tmp_path):
    from scapy.contrib.ripng import RIPng, RIPngEntry

    messages = [RIPng(packet.payload) for packet in read_routing_packets(our_capture(tmp_path, "ipv6"))]
    entries = [layer for each in messages for layer in each.iterpayloads() if isinstance(layer, RIPngEntry)]
    found = {(entry.prefix_or_nh, entry.prefixlen, entry.routetag, entry.metric) for entry in entries}
    assert ("2001:db8::", 33, 513, 7) in found


@pytest.mark.parametrize("seed", seeds(2, 100))
@pytest.mark.parametrize("family", FAMILIES)
def test_damaged_packets_never_crash_a_router_or_leave_anything_behind(family, seed):
    rng = Random(seed)
    keys = [{"secret": "sesame", "algorithm": "md5"}] if family == "ipv4" and seed % 2 else []
    bench = Bench(family, {"keys": keys})
    samples = [packet.payload for _, packet in bench.sent] + [
        packet.payload for name in CAPTURES for packet in captured(name)[:12]
    ]
    for _ in range(1500):
        payload = mutate(rng, rng.choice(samples))
        bench.deliver(payload, host=rng.randint(2, 5), interface=rng.randint(1, 2))
        bench.run(rng.random() / 4)
        try:
            json.dumps(wire.describe(payload, bench.address(2), bench.address(1)))
        except MalformedPacket:
            continue
        assert wire.encode(wire.decode(payload, family)) == payload
    assert any(name.startswith("dropped.") for name in bench.counters)
    bench.run(301)
    assert [row["type"] for row in bench.router.show(bench.now, "database")] == ["connected"] * 2
    assert bench.router.context.fib.installed == {}

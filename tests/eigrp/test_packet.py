"""The wire format against real routers and other decoders, and packets that no router should send."""

import contextlib
import json
import subprocess
from ipaddress import ip_address
from random import Random

import pytest

from routebench.decode.capture import read_routing_packets
from routerd.core.address import Prefix
from routerd.core.messages import MalformedPacket
from routerd.eigrp import packet as wire
from routerd.eigrp.metric import from_wire, to_wire
from routerd.eigrp.packet import Message, Opcode, RouteTlv, Vector
from tests.eigrp.lab import Tap, counter, entry, inject, inject_next, lab, lan, own_settings
from tests.eigrp.oracle import is_correct
from tests.support import require_command, seeds, shared_path

VECTOR = Vector(delay=2560, bandwidth=25600, hops=1, mtu=1500, reliability=255, load=1)


def route(prefix, **fields):
    prefix = Prefix.parse(prefix)
    return RouteTlv(False, (prefix,), bytes(len(prefix.network)), VECTOR)._replace(**fields)


def captured(*paths):
    return [packet for path in paths for packet in read_routing_packets(path) if packet.protocol == "eigrp"]


def test_every_captured_packet_encodes_back_to_its_bytes():
    packets = captured(*sorted(shared_path("captures").glob("*.*cap*")))
    assert len(packets) == 53 + 15 + 1 + 21 + 15 + 1386 + 35
    messages = [wire.decode(packet.payload) for packet in packets]
    assert [wire.encode(message) for message in messages] == [packet.payload for packet in packets]
    tlvs = [tlv for message in messages for tlv in message.tlvs]
    assert {tlv.type for tlv in tlvs if isinstance(tlv, wire.Unknown)} == {0xF5}  # Cisco's topology list
    assert {tlv.k_values[5] for tlv in tlvs if isinstance(tlv, wire.Parameters) and tlv.is_goodbye} == {
        0,
        255,
    }
    for tlv in tlvs:
        if isinstance(tlv, RouteTlv) and tlv.reachable:
            assert to_wire(tlv.prefixes[0], from_wire(tlv), tlv.wide, tlv.flags) == tlv


def test_a_captured_wide_external_route():
    packets = captured(shared_path("captures/eigrp-external-route-update.pcap"))
    routes = [
        each for packet in packets for each in wire.describe(packet.payload, b"", b"").get("routes", ())
    ]
    first = next(each for each in routes if "external" in each)
    assert (first["prefix"], first["delay"], first["bandwidth"]) == ("4.0.0.0/24", 15 * 10**9, 100)
    assert (first["external"]["router_id"], first["external"]["protocol"]) == ("150.1.4.4", 11)


@pytest.mark.parametrize(
    ("prefix", "size"),
    [("2001:db8::/64", 9), ("2001:db8::/63", 8), ("::/0", 1), ("2001:db8::1/128", 16), ("10.0.0.0/24", 3)],
)
def test_address_bytes_are_as_cisco_sends_them(prefix, size):
    tlv = route(prefix)
    assert len(wire.encode_tlv(tlv)) == 4 + len(tlv.next_hop) + 16 + 1 + size
    assert wire.decode(wire.encode(Message(Opcode.UPDATE, 0, 1, 0, 1, (tlv,)))).tlvs == (tlv,)


def our_capture(folder, family, **settings):
    """Every kind of packet that the engine sends, on a LAN."""
    topology = lan("a", "b", "c")
    topology["routers"].append("x")
    topology["links"].append({"ends": ["a", "x"], "cost": 50})
    routers = {"a": {"externals": 2}} | own_settings("x", stub=["connected"])["routers"]
    sim = lab(topology, 1, family, folder, {"routers": routers}, active_time="2s", **settings)
    sim.run_for(1)
    Tap(sim, drop=lambda seen: (seen.sender, seen.type) == ("b", "reply") and sim.now < 2.1)
    sim.apply({"link": ["a", "x"], "do": "down"})
    sim.run_for(5)
    sim.apply({"router": "c", "do": "stop"})
    sim.apply({"router": "b", "do": "fail"})
    sim.run_for(20)
    sim.close()
    return sorted(folder.rglob("link*.pcap"))


def routes_in(packet):
    return wire.describe(packet.payload, packet.source, packet.destination).get("routes", [])


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("ipv4", {"keys": [{"algorithm": "md5", "secret": "x"}]}),
        ("ipv6", {}),
        ("ipv4", {"metric": "wide"}),
        ("ipv6", {"metric": "wide", "keys": [{"secret": "x"}]}),
    ],
)
def test_tshark_reads_ours(tmp_path, family, settings):
    path = max(our_capture(tmp_path, family, **settings), key=lambda path: path.stat().st_size)
    delay = "eigrp.metric.delay" if "metric" in settings else "eigrp.old_metric.delay"
    fields = ["eigrp.opcode", "eigrp.seq", f"eigrp.{family}.destination", f"eigrp.{family}.prefixlen", delay]
    command = [require_command("tshark"), "-r", path, "-T", "fields"]
    command += [f"-e{field}" for field in (*fields, "eigrp.checksum.status", "_ws.expert.message")]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    opcodes = set()
    for line, packet in zip(lines, captured(path), strict=True):
        opcode, sequence, networks, lengths, delays, checksum, remarks = line.split("\t")
        message, routes = wire.decode(packet.payload), routes_in(packet)
        assert (int(opcode), int(sequence), checksum) == (message.opcode, message.sequence, "1")
        theirs = list(zip(networks.split(","), lengths.split(","), strict=True)) if networks else []
        assert ["/".join(prefix) for prefix in theirs] == [each["prefix"] for each in routes]
        assert {each["delay"] for each in routes if each["reachable"]} <= set(
            map(int, filter(None, delays.split(",")))
        )
        assert not any(word in remarks.lower() for word in ("malformed", "invalid", "corrupt", "unknown"))
        opcodes.add(message.opcode)
    assert opcodes == set(Opcode) - {Opcode.REQUEST}


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_scapy_reads_ours(tmp_path, family):
    from scapy.contrib.eigrp import EIGRP  # slow to import; it knows the classic TLVs only

    kinds = set()
    for packet in captured(*our_capture(tmp_path, family)):
        theirs = EIGRP(packet.payload)
        routes = [tlv for tlv in theirs.tlvlist if tlv.type > 0x100]
        assert (theirs.opcode, theirs.seq) == (packet.payload[1], wire.decode(packet.payload).sequence)
        assert [(f"{ip_address(tlv.dst)}/{tlv.prefixlen}", tlv.delay, tlv.bandwidth) for tlv in routes] == [
            (each["prefix"], each["delay"], each["bandwidth"]) for each in routes_in(packet)
        ]
        kinds |= {tlv.type for tlv in routes}
    assert kinds == ({0x102, 0x103} if family == "ipv4" else {0x402, 0x403})


def update_with(body):
    return wire.with_checksum(wire.encode_header(Opcode.UPDATE, 0, 1, 0, 1) + body)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (update_with(b"")[:19], "truncated"),
        (wire.with_checksum(b"\1" + update_with(b"")[1:]), "bad_version"),
        (update_with(b"")[:-1] + b"\2", "bad_checksum"),
        (wire.with_checksum(b"\2\7" + update_with(b"")[2:]), "bad_opcode"),
        (update_with(b"\0\x09\0\0"), "bad_tlv_length"),
        (update_with(wire.encode_tlv(route("10.0.0.0/24"))[:-1]), "bad_tlv_length"),
        (update_with(b"\0\3\0\6\4\1"), "bad_address_list"),
        (update_with(wire.encode_tlv(route("10.0.0.0/24"))[:-4] + b"\x21\1\2\3"), "bad_prefix"),
    ],
)
def test_a_malformed_packet_is_counted_under_its_reason(payload, reason):
    sim = lab()
    sim.run_for(1)
    inject(sim, "r2", "r1", payload)
    assert counter(sim, "r1", f"dropped.{reason}") == 1


def mutate(rng, payload):
    data = bytearray(payload)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data))
        data[at : at + rng.choice([1, 1, 1, 4])] = rng.choice([b"\0", b"\xff", rng.randbytes(1), bytes(4)])
    return wire.with_checksum(bytes(data[: rng.choice([None, None, None, rng.randrange(4, 80)])]))


@pytest.mark.parametrize("seed", seeds(4, 200))
def test_mutated_packets_never_crash_a_router(seed):
    """They are sent in place of the real ones, so they reach DUAL with sequence numbers that fit."""
    rng = Random(seed)
    topology = lan("a", "b", "c")
    topology["links"].append({"ends": ["a", "b"]})
    settings = {"metric": ["classic", "wide"][seed // 2 % 2], "k2": 1, "k5": 1, "active_time": "2s"}
    sim = lab(
        topology, seed, ["ipv4", "ipv6"][seed % 2], extra={"routers": {"a": {"externals": 2}}}, **settings
    )
    arrive = sim.arrive

    def arrive_mutated(end, packet):
        if rng.random() < 0.3:
            packet.payload = mutate(rng, packet.payload)
            with contextlib.suppress(MalformedPacket):
                json.dumps(wire.describe(packet.payload, packet.source, packet.destination))
        arrive(end, packet)

    sim.arrive = arrive_mutated
    for _ in range(25):
        sim.apply({"router": rng.choice("abc"), "do": "restart"})
        sim.run_for(3)
        json.dumps([sim.show(name, topic) for name in "abc" for topic in ("neighbors", "routes", "topology")])
    sim.arrive = arrive
    for name in "bc":
        sim.apply({"router": name, "do": "restart"})
    sim.run_for(20)
    assert {name: len(routes) for name, routes in sim.loopback_routes().items()} == dict.fromkeys("abc", 2)


@pytest.mark.parametrize("algorithm", ["md5", "hmac-sha-256"])
def test_a_digest_covers_every_byte(algorithm):
    sim = lab(keys=[{"algorithm": algorithm, "secret": "x"}])
    sent = []
    sim.tamper = lambda sender, receiver, packet: (sender == "r2" and sent.append(packet.payload)) or [0.0]
    sim.run_for(1)
    payload = max(sent, key=len)
    for at in range(4, len(payload)):
        inject(
            sim, "r2", "r1", wire.with_checksum(payload[:at] + bytes([payload[at] ^ 1]) + payload[at + 1 :])
        )
    refused = (
        "dropped.authentication",
        "dropped.autonomous_system",
        "dropped.unknown_virtual",
        "dropped.bad_",
    )
    counters = sim.router("r1").context.counters
    assert sum(n for name, n in counters.items() if name.startswith(refused)) == len(payload) - 4
    assert is_correct(sim)


def test_routes_beyond_the_limit_and_martians_are_ignored():
    sim = lab(max_routes=10)
    sim.run_for(1)
    inject_next(sim, "r2", "r1", Opcode.UPDATE, route("127.0.0.0/8"), route("224.0.0.0/8"))
    inject_next(sim, "r2", "r1", Opcode.UPDATE, *(route(f"192.0.2.{host}/32") for host in range(20)))
    assert len(sim.show("r1", "topology")) == 10
    assert (counter(sim, "r1", "ignored.martian_prefix"), counter(sim, "r1", "ignored.route_limit")) == (
        2,
        13,
    )


def test_a_next_hop_is_used_only_if_it_is_on_the_link():
    sim = lab(lan("a", "b", "c"))
    sim.run_for(1)
    third = sim.plan.router["c"].ports[0].address.address
    tlvs = route("192.0.2.0/25", next_hop=third), route("192.0.2.128/25", next_hop=bytes([198, 51, 100, 1]))
    inject_next(sim, "b", "a", Opcode.UPDATE, *tlvs)
    assert (sim.routes("a")["192.0.2.0/25"], sim.routes("a")["192.0.2.128/25"]) == (["c"], ["b"])


def test_a_reply_that_nobody_asked_for_is_acknowledged_and_discarded():
    sim = lab()
    sim.run_for(1)
    tap = Tap(sim)
    inject_next(sim, "r2", "r1", Opcode.REPLY, route("192.0.2.0/24"))
    assert ([seen.type for seen in tap], entry(sim, "r1", "192.0.2.0/24")) == (["ack"], None)


@pytest.mark.parametrize("opcode", [Opcode.QUERY, Opcode.SIA_QUERY])
def test_a_query_for_an_unknown_route_gets_an_infinite_reply_and_adds_the_route(opcode):
    """RFC 7868 4.3 and 4.4.1.1."""
    sim = lab()
    sim.run_for(1)
    tap = Tap(sim)
    inject_next(sim, "r2", "r1", opcode, route("192.0.2.0/24"))
    assert [(seen.type, seen.route("192.0.2.0/24")["reachable"]) for seen in tap] == [("reply", False)]
    assert sim.routes("r1")["192.0.2.0/24"] == ["r2"]


def test_a_reused_sequence_number_is_a_duplicate_only_with_the_same_routes():
    sim = lab()
    sim.run_for(1)
    [neighbor] = sim.show("r1", "neighbors")
    duplicates = counter(sim, "r1", "dropped.duplicate")
    for prefix in ("192.0.2.0/25", "192.0.2.128/25", "192.0.2.128/25"):
        inject(sim, "r2", "r1", Message(Opcode.UPDATE, 0, neighbor["sequence"] + 1, 0, 1, (route(prefix),)))
    assert {"192.0.2.0/25", "192.0.2.128/25"} <= set(sim.routes("r1"))
    assert counter(sim, "r1", "dropped.duplicate") == duplicates + 1


@pytest.mark.parametrize(("release", "poisoned"), [((8, 4), False), ((12, 4), True)], ids=["frr", "ios"])
def test_frr_is_spared_the_poison_that_tells_it_nothing(monkeypatch, release, poisoned):
    monkeypatch.setattr("routerd.eigrp.interface._RELEASE", release)
    sim = lab()
    tap = Tap(sim)
    sim.run_for(1)
    assert any(seen.sender == "r1" for seen in tap.about("r2")) == poisoned
    assert is_correct(sim)

import gzip
import json
import re
import struct
from collections import Counter
from random import Random

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.ipsec import AH
from scapy.layers.l2 import GRE, Dot1AD, Dot1Q, Ether

from routebench.decode.capture import read_routing_packets
from routebench.decode.command import decode_file
from routebench.errors import InputError
from routerd.dopt import packet as dopt
from tests.decode.damage import mutate
from tests.simulation import simulate
from tests.support import seeds, shared_path

RIP = bytes.fromhex("02020000" + "0002 0000 c0000200 ffffff00 00000000 00000003" * 4)
RIPNG = bytes.fromhex("02010000" + "20010db8000000000000000000000000 0000 20 03" * 70)
V4 = {"src": "192.0.2.1", "dst": "224.0.0.9"}
V6 = {"src": "fe80::1", "dst": "ff02::9"}
MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}
RIP_UDP = UDP(sport=520, dport=520) / RIP
RIP_PACKET = IP(**V4) / RIP_UDP
RAW_IP = 101


@pytest.fixture
def write(tmp_path):
    def write(frames, link_type=RAW_IP, snap=65535):
        data = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link_type)
        for second, frame in enumerate(map(bytes, frames)):
            data += struct.pack("<IIII", second, 250_000, min(len(frame), snap), len(frame)) + frame[:snap]
        path = tmp_path / "test.pcap"
        path.write_bytes(data)
        return path

    return write


def records(path):
    return [json.loads(line) for line in decode_file(path, as_json=True)]


def test_every_shared_capture_gives_the_packets_that_its_list_names():
    rows = re.findall(
        r"^\| (\S+cap\S*) \|.*?\| \d+ \((.*?)\) \|", shared_path("captures/SOURCES.md").read_text(), re.M
    )
    assert len(rows) >= 25
    for name, contents in rows:
        expected = Counter()
        for protocol, count in re.findall(r"(RIP|OSPF|EIGRP|BFD)\S* (\d+)", contents):
            expected[protocol.lower()] += int(count)
        found = records(shared_path(f"captures/{name}"))
        assert Counter(record["protocol"] for record in found) == expected, name
        assert not [record for record in found if "error" in record or record["type"] == "unknown"], name


def test_the_two_forms_of_a_line(write):
    path = write(
        [
            IP(**V4) / TCP(),
            IP(**V4) / UDP(sport=520, dport=520) / RIP[:24],
            IP(**V4) / UDP(sport=520, dport=520) / RIP[:30],
        ]
    )
    common = {"protocol": "rip", "family": "ipv4", "source": "192.0.2.1", "destination": "224.0.0.9"}
    assert records(path) == [
        common
        | {
            "frame": 2,
            "time": 1.25,
            "type": "response",
            "version": 2,
            "routes": [{"prefix": "192.0.2.0/24", "metric": 3}],
        },
        common | {"frame": 3, "time": 2.25, "type": "unknown", "version": None, "error": "partial_entry"},
    ]
    assert list(decode_file(path, as_json=False)) == [
        "    2    0.000000 192.0.2.1 > 224.0.0.9 ripv2 response routes=[(prefix=192.0.2.0/24 metric=3)]",
        "    3    1.000000 192.0.2.1 > 224.0.0.9 rip refused: partial entry",
    ]


@pytest.mark.parametrize(
    ("link_type", "frame"),
    [
        (1, bytes(Ether(**MACS) / RIP_PACKET) + b"padding"),
        (1, Ether(**MACS) / Dot1AD() / Dot1Q() / RIP_PACKET),
        (0, b"\x02\0\0\0" + bytes(RIP_PACKET)),
        (108, b"\0\0\0\x02" + bytes(RIP_PACKET)),
        (104, b"\x0f\0\x08\0" + bytes(RIP_PACKET)),
        (107, b"\x18\x61\x08\0" + bytes(RIP_PACKET)),
        (107, b"\x18\x61\x03\xcc" + bytes(RIP_PACKET)),
        (107, b"\x18\x61\x03\0\x80\0\0\0\x08\0" + bytes(RIP_PACKET)),
        (113, bytes(14) + b"\x08\0" + bytes(RIP_PACKET)),
        (276, b"\x08\0" + bytes(18) + bytes(RIP_PACKET)),
        (RAW_IP, IP(**V4, options=b"\x94\x04\0\0") / RIP_UDP),
        (RAW_IP, IP(**V4) / RIP_PACKET),
        (RAW_IP, IP(**V4) / GRE(chksum_present=1, key_present=1, seqnum_present=1) / RIP_PACKET),
        (RAW_IP, IPv6(**V6, nh=47) / GRE(proto=0x6558) / Ether(**MACS) / RIP_PACKET),
        (RAW_IP, IP(**V4, proto=51) / bytes(AH(nh=17, payloadlen=4, icv=bytes(12))) / bytes(RIP_PACKET)[20:]),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_encapsulations(write, link_type, frame):
    [packet] = read_routing_packets(write([frame], link_type))
    assert packet == (1, 0.25, "rip", bytes([192, 0, 2, 1]), bytes([224, 0, 0, 9]), RIP)


def test_a_packet_quoted_by_icmp_is_not_a_routing_packet(write):
    assert records(write([IP(**V4) / ICMP(type=3, code=3) / RIP_PACKET])) == []


def test_dopts_header_and_the_packet_that_it_rides_on_are_both_found(write):
    header = b"\x11" + dopt.encode(dopt.Header("default", session=5))[1:]
    carried = bytes(IPv6(**V6) / UDP(sport=521, dport=521) / RIPNG)[40:]
    found = records(write([IPv6(**V6, nh=60) / (header + carried)]))
    assert [(record["frame"], record["protocol"], "error" in record) for record in found] == [
        (1, "dopt", False),
        (1, "rip", False),
    ]


FRAGMENTS = {
    "ipv4": (fragment(RIP_PACKET, 32), RIP),
    "ipv6": (
        fragment6(IPv6(**V6) / IPv6ExtHdrFragment(id=7) / UDP(sport=521, dport=521) / RIPNG, 600),
        RIPNG,
    ),
}


@pytest.mark.parametrize("family", FRAGMENTS)
def test_fragments_are_joined_in_any_order(write, family):
    (first, second, third), payload = FRAGMENTS[family]
    [packet] = read_routing_packets(write([third, first, first, second]))
    assert (packet.frame, packet.payload) == (4, payload)


@pytest.mark.parametrize("family", FRAGMENTS)
def test_a_missing_fragment_is_named(write, family):
    (first, _, third), _ = FRAGMENTS[family]
    assert [(r["frame"], r["error"]) for r in records(write([first, third]))] == [(1, "fragment_missing")]


def test_a_packet_cut_at_the_end_of_an_entry_is_not_taken_for_whole(write):
    assert [record["error"] for record in records(write([RIP_PACKET], snap=52))] == ["cut_by_snap_length"]
    assert [record["error"] for record in records(write([bytes(RIP_PACKET)[:52]]))] == [
        "shorter_than_ip_length"
    ]
    assert list(read_routing_packets(write([RIP_PACKET], snap=52))) == []


def test_a_wrong_udp_length_is_named(write):
    assert (
        records(write([IP(**V4) / UDP(sport=520, dport=520, len=999) / RIP]))[0]["error"] == "bad_udp_length"
    )


def test_each_section_of_a_pcapng_file_has_its_own_interfaces(tmp_path):
    def block(kind, body):
        size = struct.pack("<I", len(body) + 12)
        return struct.pack("<I", kind) + size + body + size

    def section(link_type, frame):
        header = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        interface = block(1, struct.pack("<HHI", link_type, 0, 0))
        return header + interface + block(6, struct.pack("<5I", 0, 0, 0, len(frame), len(frame)) + frame)

    path = tmp_path / "joined.pcapng"
    path.write_bytes(section(RAW_IP, bytes(RIP_PACKET)) + section(0, b"\x02\0\0\0" + bytes(RIP_PACKET)))
    assert [packet.frame for packet in read_routing_packets(path)] == [1, 2]


def test_a_gzipped_capture_is_read(write):
    path = write([RIP_PACKET] * 3)
    packed = gzip.compress(path.read_bytes(), mtime=0)
    path.write_bytes(packed)
    assert len(records(path)) == 3
    path.write_bytes(packed[:-12])
    with pytest.raises(InputError, match="cut short"):
        records(path)


@pytest.mark.parametrize(("name", "clean_ends"), [("ripv1v2.pcap", 5), ("ripng.pcapng", 8)])
def test_a_file_cut_anywhere_but_between_records_says_so_after_its_good_frames(tmp_path, name, clean_ends):
    whole, path = shared_path(f"captures/{name}"), tmp_path / name
    data, expected, clean = whole.read_bytes(), list(decode_file(whole, True)), 0
    for size in range(0, len(data) + 1, 2):
        path.write_bytes(data[:size])
        lines = []
        try:
            lines.extend(decode_file(path, True))
            clean += 1
        except InputError as error:
            assert "cut short" in str(error)
        assert lines == expected[: len(lines)]
    assert clean == clean_ends


@pytest.mark.parametrize("contents", [b"", b"topology: line2\n" * 9, b"\x1f\x8b not gzip"])
def test_another_kind_of_file_is_refused(tmp_path, contents):
    (tmp_path / "x").write_bytes(contents)
    with pytest.raises(InputError, match="not a pcap or pcapng capture"):
        records(tmp_path / "x")


def test_what_cannot_be_opened_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="cannot read it"):
            records(path)


def test_an_unknown_link_type_is_not_taken_for_a_quiet_network(write):
    with pytest.raises(InputError, match="link type 105 is not supported"):
        records(write([RIP_PACKET], 105))


@pytest.mark.parametrize("protocol", ["rip", "ospf", "eigrp", "dopt"])
def test_our_own_captures_decode(tmp_path, protocol):
    scenario = {"topology": "line2", "protocol": protocol, "duration": "3s", "profile": "fast"}
    sim = simulate(scenario | {"settings": {"bfd": {}}}, pcap_folder=tmp_path)
    sim.run_until(3)
    sim.close()
    found = records(next(tmp_path.rglob("*.pcap")))
    assert {record["protocol"] for record in found} >= {protocol}
    assert not [record for record in found if "error" in record]


@pytest.mark.parametrize("seed", seeds(2, 100))
def test_damaged_files_give_lines_or_an_input_error(tmp_path, seed):
    rng = Random(seed)
    samples = [path.read_bytes()[:1500] for path in sorted(shared_path("captures").glob("*cap*"))]
    path, lines = tmp_path / "damaged", []
    for _ in range(200):
        path.write_bytes(mutate(rng, mutate(rng, rng.choice(samples))))
        try:
            lines.extend(decode_file(path, as_json=False))
        except InputError as error:
            assert str(path) in str(error)
    assert any("refused" in line for line in lines)
    assert all(line.isprintable() for line in lines)

"""The header against bytes written out from docs/dopt.md, and against scapy and tshark."""

import subprocess

import pytest
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from routerd.core.address import Prefix
from routerd.core.messages import MalformedPacket
from routerd.dopt.packet import SOLICIT, Header, Operation, Update, decode, describe, encode
from tests.support import require_command

NETWORK, HOST = Prefix.parse("fd00:1:0:2::/64"), Prefix.parse("fd00:ff::5/128")
ADD, WITHDRAW, REQUEST = Operation
EXAMPLES = [
    (
        Header("default", 0xA1A2A3A4, 0xB1B2B3B4, SOLICIT, number=7, ack=9, packet_count=0x102, loss=4),
        "3b043e24 01040102 a1a2a3a4 b1b2b3b4 00000009 00000007" + "00" * 16,
    ),
    (
        Header(
            "default",
            *(1, 2, 0, 7),
            (Update(ADD, NETWORK, 3, 781), Update(WITHDRAW, HOST), Update(REQUEST, NETWORK, 4)),
        ),
        "3b083e44 00000000 00000001 00000002 00000000 00000007"
        "0140 0003 0000030d fd00000100000002"
        "0280 fd0000ff000000000000000000000005"
        "0340 0004 fd00000100000002 0000",
    ),
    (
        Header("thesis", None, None, 0, 5, (Update(ADD, HOST, 0, 2),), 3, NETWORK),
        "3b041e24 fd0000ff000000000000000000000005 80 17 02 fd000001000000020000000000000000 40",
    ),
    (
        Header("thesis", 1, 2, SOLICIT, 1, (Update(WITHDRAW, NETWORK),)),
        "3b041e24 fd000001000000020000000000000000 40 c4 00 00000001000000020000000000000000 ff",
    ),
    (
        Header("thesis", 1, 2, 0, 6, (), 1, HOST, digest=0xD1D2D3D4),
        "3b041e24 0000000100000002d1d2d3d400000000 ff 19 00 fd0000ff000000000000000000000005 80",
    ),
]


@pytest.mark.parametrize(("header", "text"), EXAMPLES)
def test_known_bytes(header, text):
    assert encode(header) == bytes.fromhex(text)
    assert decode(bytes.fromhex(text) + b"the data that it rides on") == header


def test_scapy_and_tshark_read_one_experimental_option(tmp_path):
    headers = [encode(header) for header, _ in EXAMPLES]
    start = Ether(src="02:00:00:00:00:01", dst="33:33:00:00:01:14") / IPv6(
        src="fe80::1", dst="ff02::114", nh=60
    )
    frames = [Ether(bytes(start / header)) for header in headers]
    for frame, header in zip(frames, headers, strict=True):
        [option] = frame[IPv6ExtHdrDestOpt].options
        assert (frame[IPv6ExtHdrDestOpt].nh, option.otype, option.optdata) == (59, header[2], header[4:])

    wrpcap(str(tmp_path / "dopt.pcap"), frames)
    fields = ["-eipv6.dstopts.len_oct", "-eipv6.opt.experimental", "-e_ws.expert"]
    command = [require_command("tshark"), "-r", tmp_path / "dopt.pcap", "-Tfields", *fields]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines == [f"{len(header)}\t{header[4:].hex()}\t" for header in headers]


@pytest.mark.parametrize(
    ("example", "offset", "value", "reason"),
    [
        (0, 1, 5, "truncated"),
        (0, 1, 0, "bad_length"),
        (0, 2, 1, "unknown_option"),
        (0, 3, 35, "bad_length"),
        (0, 5, 11, "bad_loss"),
        (1, 2, 0x1E, "bad_length"),
        (1, 24, 4, "unknown_operation"),
        (1, 25, 62, "bad_prefix"),
        (1, 32, 0xFF, "bad_prefix"),
        (1, 59, 128, "truncated"),
        (1, 70, 1, "truncated"),
        (2, 20, 129, "bad_prefix"),
    ],
)
def test_each_fault_has_its_reason(example, offset, value, reason):
    payload = bytearray(encode(EXAMPLES[example][0]))
    payload[offset] = value
    with pytest.raises(MalformedPacket, match=reason):
        decode(bytes(payload))


def test_describe():
    described = describe(b"\x11" + encode(EXAMPLES[2][0])[1:], b"", b"")
    assert (described["type"], described["ridden"], described["acked"]) == ("update", True, str(NETWORK))
    assert described["updates"] == [{"operation": "add", "prefix": str(HOST), "cost": 2}]
    assert describe(encode(Header("default")), b"", b"")["type"] == "discovery"

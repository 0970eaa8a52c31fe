"""Changes a packet as a fuzzer's bytes say, then mends what would have it dropped at the door."""

from collections.abc import Sequence
from dataclasses import replace

from routerd.core.messages import Packet
from routerd.eigrp import packet as eigrp
from routerd.ospf import lsa
from routerd.ospf import packet as ospf

_EDGES = {
    1: (0, 1, 2, 3, 4, 5, 16, 32, 33, 127, 128, 129, 255),
    2: (0, 1, lsa.MAX_AGE - 1, lsa.MAX_AGE, 0x7FFF, 0x8000, 0x8001, 0xFFFF),
    4: (0, 1, 0xFFFFFF, 0x7FFFFFFE, 0x7FFFFFFF, 0x80000000, 0x80000001, 0xFFFFFFFE, 0xFFFFFFFF),
}


class Choices:
    """Reads an input as a series of decisions. Past its end each is the first."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def take(self, size: int) -> bytes:
        self._at += size
        return self._data[self._at - size : self._at].ljust(size, b"\0")

    def below(self, limit: int) -> int:
        return int.from_bytes(self.take(1 if limit <= 256 else 2)) % max(limit, 1)

    def one_of(self, options: Sequence):
        return options[self.below(len(options))]


def _edit_bytes(data: bytearray, other: bytes, choices: Choices) -> None:
    size = choices.one_of((1, 2, 4, 4))
    at = choices.below(len(data) // size) * size
    match choices.below(10):
        case 0 | 1:
            data[at : at + size] = choices.one_of(_EDGES[size]).to_bytes(size)
        case 2 | 3:
            data[at : at + size] = choices.take(size)
        case 4 | 5:  # a sequence number just ahead or behind
            number = int.from_bytes(data[at : at + size]) + choices.one_of((-2, -1, 1, 2))
            data[at : at + size] = (number % 256**size).to_bytes(size)
        case 6 | 7:  # an ID or address that the lab really has
            start = choices.below(len(other) // size) * size
            data[at : at + size] = other[start : start + size].ljust(size, b"\0")
        case 8:
            data[at:] = other[choices.below(len(other) // 4 + 1) * 4 :]
        case _:
            data[at : at + choices.one_of((0, 4, 20))] = choices.take(choices.one_of((0, 4, 20)))


def edited(packet: Packet, other: Packet, choices: Choices) -> Packet:
    """`other` lends its bytes."""
    match choices.below(16):
        case 0:
            packet = replace(packet, source=packet.source[:-1] + choices.take(1))
        case 1:
            packet = replace(packet, source=other.source)
        case 2:
            packet = replace(packet, destination=other.destination, hop_limit=choices.one_of((1, 254, 255)))
        case 3:
            packet = replace(packet, source_port=choices.below(65536), ridden=packet.channel.name == "dopt")
    data = bytearray(packet.payload)
    for _ in range(choices.one_of((1, 1, 1, 2, 3, 0))):
        _edit_bytes(data, other.payload, choices)
    return mended(replace(packet, payload=bytes(data)), newer=bool(choices.below(2)))


def mended(packet: Packet, newer: bool = False) -> Packet:
    """`newer` also raises each LSA's sequence number, so that it replaces the true one."""
    data = bytearray(packet.payload)
    if packet.channel.ip_protocol == eigrp.IP_PROTOCOL and len(data) >= eigrp.HEADER.size:
        data[:] = eigrp.with_checksum(packet.payload)
    elif packet.channel is ospf.CHANNEL:
        _mend_ospf(data, packet, newer)
    elif packet.channel.name == "dopt" and 8 <= len(data) < 256:
        data += bytes(-len(data) % 8)
        data[1], data[3] = len(data) // 8 - 1, len(data) - 4
    return replace(packet, payload=bytes(data))


def _mend_ospf(data: bytearray, packet: Packet, newer: bool) -> None:
    version = 2 if len(packet.source) == 4 else 3
    start = ospf.HEADER_SIZE[version]
    if len(data) < start or (version == 2 and data[15] == ospf.AUTH_CRYPTOGRAPHIC):
        return
    if data[1] == ospf.UPDATE and len(data) >= start + ospf.UPDATE_SIZE:
        lsas = _mended_lsas(data[start + ospf.UPDATE_SIZE :], newer)
        data[start:] = len(lsas).to_bytes(4) + b"".join(lsas)
    data[2:4], data[12:14] = len(data).to_bytes(2), bytes(2)
    data[12:14] = ospf._checksum_of(bytes(data), packet.source, packet.destination).to_bytes(2)


def _mended_lsas(data: bytearray, newer: bool) -> list[bytearray]:
    lsas = []
    while len(data) >= lsa.HEADER_SIZE:
        length = max(int.from_bytes(data[18:20]), lsa.HEADER_SIZE)
        one, data = data[:length], data[length:]
        if newer and (sequence := int.from_bytes(one[12:16], signed=True)) < lsa.MAX_SEQUENCE - 8:
            one[12:16] = (sequence + 8).to_bytes(4, signed=True)
        one[18:20] = len(one).to_bytes(2)
        one[16:18] = lsa.checksum_of(bytes(one)).to_bytes(2)
        lsas.append(one)
    return lsas

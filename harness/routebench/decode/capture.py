"""Finds the routing packets of a capture."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from routebench.decode.frames import Frame, read_frames
from routebench.decode.links import LINK_TYPES, strip_gre
from routebench.errors import InputError
from routerd.dopt.packet import DEFAULT_OPTION, THESIS_OPTION

_HOP_BY_HOP, _IPV4, _UDP, _IPV6, _ROUTING, _FRAGMENT, _GRE, _AH, _OPTIONS = 0, 4, 17, 41, 43, 44, 47, 51, 60
_IP_PROTOCOLS = {88: "eigrp", 89: "ospf"}
_RIP_PORTS = {4: 520, 16: 521}  # by the size of an address
_BFD_PORTS = (3784, 4784)  # one hop, and several. An echo (3785) means something only to its sender
_MAX_NESTING = 8


class RoutingPacket(NamedTuple):
    frame: int  # from 1; of a fragmented packet, the frame that completes it
    time: float
    protocol: str  # rip (RIPng too), ospf, eigrp, bfd or dopt
    source: bytes
    destination: bytes
    payload: bytes  # after the IP or UDP header; for dopt, the whole Destination Options header


class Incomplete(NamedTuple):
    """A routing packet that the capture holds only a part of."""

    packet: RoutingPacket
    reason: str


class _Datagram(NamedTuple):
    frame: Frame
    source: bytes
    destination: bytes
    next_header: int
    body: bytes
    fault: str | None  # why the body is not whole

    def found(self, protocol: str, payload: bytes, fault: str | None) -> RoutingPacket | Incomplete:
        frame = self.frame
        packet = RoutingPacket(frame.number, frame.time, protocol, self.source, self.destination, payload)
        return Incomplete(packet, fault) if fault else packet


@dataclass
class _Fragments:
    pieces: dict[int, _Datagram] = field(default_factory=dict)  # by offset
    size: int | None = None  # known from the last fragment

    def joined(self) -> bytes:
        """From offset 0 to the first gap."""
        body = b""
        for offset in sorted(self.pieces):
            if offset > len(body):
                break
            body += self.pieces[offset].body[len(body) - offset :]
        return body


Found = Iterator[RoutingPacket | Incomplete]


class _Dissector:
    def __init__(self) -> None:
        self._fragments: dict[tuple[bytes, bytes, bytes], _Fragments] = {}

    def ip(self, frame: Frame, data: bytes, depth: int = 0, fault: str | None = None) -> Found:
        if depth > _MAX_NESTING or len(data) < 20:
            return
        if data[0] >> 4 == 4:
            start, end = (data[0] & 0xF) * 4, int.from_bytes(data[2:4])
            if start < 20:
                return
            source, destination, next_header = data[12:16], data[16:20], data[9]
        elif data[0] >> 4 == 6 and len(data) >= 40:
            start, end = 40, 40 + int.from_bytes(data[4:6])
            source, destination, next_header = data[8:24], data[24:40], data[6]
        else:
            return
        if end > len(data):
            fault = fault or ("cut_by_snap_length" if frame.snapped else "shorter_than_ip_length")
        else:
            fault = None
        datagram = _Datagram(frame, source, destination, next_header, data[start:end], fault)
        if len(source) == 4 and (flags := int.from_bytes(data[6:8]) & 0x3FFF):
            identity = data[4:6] + data[9:10]
            yield from self._fragment(datagram, identity, (flags & 0x1FFF) * 8, flags >= 0x2000, depth)
        else:
            yield from self._headers(datagram, depth)

    def _fragment(self, piece: _Datagram, identity: bytes, offset: int, more: bool, depth: int) -> Found:
        key = (piece.source, piece.destination, identity)
        fragments = self._fragments.setdefault(key, _Fragments())
        fragments.pieces[offset] = piece
        if not more and not piece.fault:
            fragments.size = offset + len(piece.body)
        if fragments.size is not None and len(body := fragments.joined()) >= fragments.size:
            del self._fragments[key]
            first = fragments.pieces.get(0, piece)
            yield from self._headers(first._replace(frame=piece.frame, body=body, fault=None), depth + 1)

    def leftovers(self) -> Found:
        """The packets whose fragments never all came."""
        waiting, self._fragments = self._fragments, {}
        for fragments in waiting.values():
            first = fragments.pieces[min(fragments.pieces)]
            cut = next((piece.fault for piece in fragments.pieces.values() if piece.fault), None)
            yield from self._headers(
                first._replace(body=fragments.joined(), fault=cut or "fragment_missing"), 1
            )

    def _headers(self, datagram: _Datagram, depth: int) -> Found:
        kind, body = datagram.next_header, datagram.body
        is_ipv6 = len(datagram.source) == 16
        while kind == _AH or (is_ipv6 and kind in (_HOP_BY_HOP, _ROUTING, _OPTIONS)):
            if len(body) < 4:
                return
            size = (body[1] + 2) * 4 if kind == _AH else (body[1] + 1) * 8
            if kind == _OPTIONS and body[2] in (THESIS_OPTION, DEFAULT_OPTION):
                yield datagram.found("dopt", body[:size], datagram.fault if len(body) < size else None)
            kind, body = body[0], body[size:]
        if kind in _IP_PROTOCOLS:
            yield datagram.found(_IP_PROTOCOLS[kind], body, datagram.fault)
        elif kind == _UDP:
            yield from _udp(datagram, body)
        elif kind in (_GRE, _IPV4, _IPV6):
            inner = strip_gre(body) if kind == _GRE else body
            yield from self.ip(datagram.frame, inner, depth + 1, datagram.fault)
        elif kind == _FRAGMENT and is_ipv6 and len(body) >= 8 and depth <= _MAX_NESTING:
            piece = datagram._replace(next_header=body[0], body=body[8:])
            yield from self._fragment(
                piece, body[4:8], int.from_bytes(body[2:4]) & ~7, bool(body[3] & 1), depth
            )


def _udp(datagram: _Datagram, body: bytes) -> Found:
    if len(body) < 4:
        return
    source_port, destination_port, size = (int.from_bytes(body[at : at + 2]) for at in (0, 2, 4))
    if destination_port in _BFD_PORTS:
        protocol = "bfd"
    elif _RIP_PORTS[len(datagram.source)] in (source_port, destination_port):
        protocol = "rip"
    else:
        return
    whole = 8 <= size <= len(body)
    yield datagram.found(protocol, body[8:size], None if whole else datagram.fault or "bad_udp_length")


def scan_capture(path: Path | str) -> Found:
    """Every routing packet, whole or not. Raises `InputError`, last, if the file could not all be read."""
    dissector = _Dissector()
    unread: dict[int, int] = {}
    for frame in read_frames(path):
        if frame.link_type in LINK_TYPES:
            yield from dissector.ip(frame, LINK_TYPES[frame.link_type](frame.data))
        else:
            unread[frame.link_type] = unread.get(frame.link_type, 0) + 1
    yield from dissector.leftovers()
    if unread:
        raise InputError(
            f"{path}: link type {', '.join(map(str, unread))} is not supported "
            f"(frames skipped: {sum(unread.values())}); "
            "capture on Ethernet, raw IP, loopback, Linux cooked, Cisco HDLC or Frame Relay"
        )


def read_routing_packets(path: Path | str) -> Iterator[RoutingPacket]:
    """The routing packets that the capture holds whole."""
    return (found for found in scan_capture(path) if isinstance(found, RoutingPacket))

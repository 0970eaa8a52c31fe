"""The wire format (RFC 7868 6). Values stay in their wire units, so a packet encodes back to its bytes."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple, assert_never

from routerd.core.address import Address, Prefix, format_address
from routerd.core.messages import MalformedPacket

IP_PROTOCOL = 88
ALL_ROUTERS = {"ipv4": bytes([224, 0, 0, 10]), "ipv6": b"\xff\x02" + bytes(13) + b"\x0a"}
HEADER = struct.Struct("!BBHIIIHH")
_VERSION = 2

INIT, CONDITIONAL_RECEIVE, RESTART, END_OF_TABLE = 1, 2, 4, 8  # header flags
CANDIDATE_DEFAULT, ACTIVE = 2, 4  # route flags
CLASSIC_UNREACHABLE, WIDE_UNREACHABLE = 2**32 - 1, 2**48 - 1  # as a delay
STUB_FLAGS = {"connected": 0x01, "redistributed": 0x0A, "receive-only": 0x20}

_PARAMETERS, _AUTHENTICATION, _SEQUENCE, _SOFTWARE, _NEXT_MULTICAST, _STUB, _TERMINATION = range(1, 8)
_INTERNAL, _EXTERNAL = 2, 3  # a route TLV's low type byte; the high one is its format
_CLASSIC_IPV4, _CLASSIC_IPV6, _WIDE = 1, 4, 6
_ROUTE_TYPES = {0x0102, 0x0103, 0x0402, 0x0403, 0x0602, 0x0603}
_ADDRESS_SIZE_OF_AFI = {1: 4, 2: 16}

_TLV_HEADER = struct.Struct("!HH")
_CLASSIC_METRIC = struct.Struct("!IIIBBBB")
# Cisco's routers put the topology before the address family; the drawing in 6.9.1 has them swapped.
_WIDE_METRIC = struct.Struct("!HHIBBBBI6s6sHH")
_EXTERIOR = struct.Struct("!IIIIHBB")
_KEY_HEADER = struct.Struct("!HHII8s")


class Opcode(IntEnum):
    UPDATE = 1
    REQUEST = 2
    QUERY = 3
    REPLY = 4
    HELLO = 5
    SIA_QUERY = 10
    SIA_REPLY = 11


_OPCODES = {opcode.value: opcode for opcode in Opcode}


class Parameters(NamedTuple):
    k_values: tuple[int, ...]  # K1 to K6
    hold: int

    @property
    def is_goodbye(self) -> bool:
        """RFC 7868 6.7.7. K6 is 0 from older routers and 255 from newer."""
        return self.k_values[:5] == (255,) * 5


class Authentication(NamedTuple):
    algorithm: int
    key_id: int
    digest: bytes
    key_sequence: int = 0
    padding: bytes = bytes(8)


class Laggards(NamedTuple):
    """The Sequence TLV: who must not accept the next conditional multicast."""

    addresses: tuple[Address, ...]


class Software(NamedTuple):
    release: tuple[int, ...]
    tlv_version: tuple[int, ...]


class NextMulticast(NamedTuple):
    sequence: int


class Stub(NamedTuple):
    flags: int


class Termination(NamedTuple):
    addresses: tuple[Address, ...]


class Unknown(NamedTuple):
    type: int
    value: bytes


class Vector(NamedTuple):
    delay: int
    bandwidth: int
    hops: int
    mtu: int
    reliability: int
    load: int


class Exterior(NamedTuple):
    router_id: int
    autonomous_system: int
    tag: int
    metric: int
    reserved: int
    protocol: int
    flags: int


class RouteTlv(NamedTuple):
    wide: bool
    prefixes: tuple[Prefix, ...]
    next_hop: Address  # zeros: the sender
    vector: Vector
    flags: int = 0
    exterior: Exterior | None = None
    tag: int = 0  # classic only; the rest is wide only
    router_id: int = 0
    attributes: bytes = b""
    priority: int = 0
    topology: int = 0
    reserved: int = 0

    @property
    def reachable(self) -> bool:
        if self.wide:
            return WIDE_UNREACHABLE not in (self.vector.delay, self.vector.bandwidth)
        return self.vector.delay != CLASSIC_UNREACHABLE


Tlv = (
    Parameters
    | Authentication
    | Laggards
    | Software
    | NextMulticast
    | Stub
    | Termination
    | RouteTlv
    | Unknown
)


class Message(NamedTuple):
    opcode: Opcode
    flags: int
    sequence: int
    ack: int
    autonomous_system: int
    tlvs: tuple[Tlv, ...] = ()
    virtual_router: int = 0


def _sum(data: bytes) -> int:
    """The ones' complement sum of 16-bit words, with 0 for 0xFFFF. It has no pseudo-header, even in IPv6."""
    return (int.from_bytes(data) << 8 * (len(data) & 1)) % 0xFFFF


def with_checksum(data: bytes) -> bytes:
    total = _sum(data[:2] + data[4:])
    return data[:2] + (-total % 0xFFFF).to_bytes(2) + data[4:]


def encode_header(
    opcode: Opcode, flags: int, sequence: int, ack: int, autonomous_system: int, virtual_router: int = 0
) -> bytes:
    """The packet's header, with a checksum of zero."""
    return HEADER.pack(_VERSION, opcode, 0, flags, sequence, ack, virtual_router, autonomous_system)


def encode(message: Message) -> bytes:
    header = encode_header(*message[:5], message.virtual_router)
    return with_checksum(header + b"".join(map(encode_tlv, message.tlvs)))


def encode_tlv(tlv: Tlv) -> bytes:
    match tlv:
        case RouteTlv():
            kind, value = _encode_route(tlv)
        case Parameters():
            kind, value = _PARAMETERS, bytes(tlv.k_values) + tlv.hold.to_bytes(2)
        case Authentication():
            fields = (tlv.algorithm, len(tlv.digest), tlv.key_id, tlv.key_sequence, tlv.padding)
            kind, value = _AUTHENTICATION, _KEY_HEADER.pack(*fields) + tlv.digest
        case Laggards() | Termination():
            kind = _SEQUENCE if isinstance(tlv, Laggards) else _TERMINATION
            value = b"".join(bytes([len(address)]) + address for address in tlv.addresses)
        case Software():
            kind, value = _SOFTWARE, bytes(tlv.release + tlv.tlv_version)
        case NextMulticast():
            kind, value = _NEXT_MULTICAST, tlv.sequence.to_bytes(4)
        case Stub():
            kind, value = _STUB, tlv.flags.to_bytes(2)
        case Unknown():
            kind, value = tlv
        case _:
            assert_never(tlv)
    return _TLV_HEADER.pack(kind, len(value) + 4) + value


def _address_bytes(length: int, size: int) -> int:
    """RFC 7868 6.8.4: an IPv6 /64 takes 9 bytes, and a default route 1, as Cisco sends them."""
    return min(length // 8 + 1, 16) if size == 16 else max((length + 7) // 8, 1)


def _encode_route(tlv: RouteTlv) -> tuple[int, bytes]:
    size = len(tlv.next_hop)
    delay, bandwidth, hops, mtu, reliability, load = tlv.vector
    exterior = _EXTERIOR.pack(*tlv.exterior) if tlv.exterior else b""
    if tlv.wide:
        form = _WIDE
        head = (tlv.topology, 1 if size == 4 else 2, tlv.router_id, len(tlv.attributes) // 2, tlv.priority)
        path = (reliability, load, mtu << 8 | hops, delay.to_bytes(6), bandwidth.to_bytes(6))
        metric = _WIDE_METRIC.pack(*head, *path, tlv.reserved, tlv.flags)
        value = metric + tlv.attributes + tlv.next_hop + exterior
    else:
        form = _CLASSIC_IPV4 if size == 4 else _CLASSIC_IPV6
        metric = _CLASSIC_METRIC.pack(
            delay, bandwidth, mtu << 8 | hops, reliability, load, tlv.tag, tlv.flags
        )
        value = tlv.next_hop + exterior + metric
    for network, length in tlv.prefixes:
        value += bytes([length]) + network[: _address_bytes(length, size)]
    return form << 8 | (_EXTERNAL if exterior else _INTERNAL), value


def decode(payload: bytes) -> Message:
    if len(payload) < HEADER.size:
        raise MalformedPacket("truncated")
    version, opcode, _, flags, sequence, ack, virtual_router, autonomous_system = HEADER.unpack_from(payload)
    if version != _VERSION:
        raise MalformedPacket("bad_version")
    if _sum(payload):
        raise MalformedPacket("bad_checksum")
    if opcode not in _OPCODES:
        raise MalformedPacket("bad_opcode")
    try:
        tlvs = tuple(_decode_tlvs(payload))
    except struct.error:
        raise MalformedPacket("bad_tlv_length") from None
    return Message(_OPCODES[opcode], flags, sequence, ack, autonomous_system, tlvs, virtual_router)


def _decode_tlvs(payload: bytes) -> Iterator[Tlv]:
    at = HEADER.size
    while at < len(payload):
        kind, length = _TLV_HEADER.unpack_from(payload, at)
        if length < 4 or at + length > len(payload):
            raise MalformedPacket("bad_tlv_length")
        value = payload[at + 4 : at + length]
        yield _decode_route(kind, value) if kind in _ROUTE_TYPES else _decode_generic(kind, value)
        at += length


def _decode_generic(kind: int, value: bytes) -> Tlv:
    if kind == _PARAMETERS:
        *k_values, hold = struct.unpack("!6BH", value)
        return Parameters(tuple(k_values), hold)
    if kind == _SOFTWARE:
        numbers = struct.unpack("4B", value)
        return Software(numbers[:2], numbers[2:])
    if kind == _AUTHENTICATION:
        algorithm, size, key_id, key_sequence, padding = _KEY_HEADER.unpack_from(value)
        if len(value) != _KEY_HEADER.size + size:
            raise MalformedPacket("bad_tlv_length")
        return Authentication(algorithm, key_id, value[_KEY_HEADER.size :], key_sequence, padding)
    if kind == _SEQUENCE:
        return Laggards(_decode_addresses(value))
    if kind == _TERMINATION:
        return Termination(_decode_addresses(value))
    if kind == _NEXT_MULTICAST:
        return NextMulticast(*struct.unpack("!I", value))
    if kind == _STUB and len(value) == 2:
        return Stub(int.from_bytes(value))
    return Unknown(kind, value)


def _decode_addresses(value: bytes) -> tuple[Address, ...]:
    addresses, at = [], 0
    while at < len(value):
        size = value[at]
        if size not in (4, 16) or at + 1 + size > len(value):
            raise MalformedPacket("bad_address_list")
        addresses.append(value[at + 1 : at + 1 + size])
        at += 1 + size
    return tuple(addresses)


def _decode_route(kind: int, value: bytes) -> Tlv:
    if kind >> 8 == _WIDE:
        return _decode_wide(kind, value)
    size = 4 if kind >> 8 == _CLASSIC_IPV4 else 16
    exterior, at = _decode_exterior(kind, value, size)
    delay, bandwidth, mtu_hops, reliability, load, tag, flags = _CLASSIC_METRIC.unpack_from(value, at)
    vector = Vector(delay, bandwidth, mtu_hops & 0xFF, mtu_hops >> 8, reliability, load)
    prefixes = _decode_prefixes(value, at + _CLASSIC_METRIC.size, size)
    return RouteTlv(False, prefixes, value[:size], vector, flags, exterior, tag)


def _decode_wide(kind: int, value: bytes) -> Tlv:
    fields = _WIDE_METRIC.unpack_from(value)
    topology, afi, router_id, words, priority = fields[:5]
    reliability, load, mtu_hops, delay, bandwidth, reserved, flags = fields[5:]
    size = _ADDRESS_SIZE_OF_AFI.get(afi)
    if size is None:
        return Unknown(kind, value)
    next_hop_at = _WIDE_METRIC.size + 2 * words
    exterior, at = _decode_exterior(kind, value, next_hop_at + size)
    return RouteTlv(
        True,
        _decode_prefixes(value, at, size),
        value[next_hop_at : next_hop_at + size],
        Vector(
            int.from_bytes(delay),
            int.from_bytes(bandwidth),
            mtu_hops & 0xFF,
            mtu_hops >> 8,
            reliability,
            load,
        ),
        flags,
        exterior,
        router_id=router_id,
        attributes=value[_WIDE_METRIC.size : next_hop_at],
        priority=priority,
        topology=topology,
        reserved=reserved,
    )


def _decode_exterior(kind: int, value: bytes, at: int) -> tuple[Exterior | None, int]:
    if kind & 0xFF == _INTERNAL:
        return None, at
    return Exterior(*_EXTERIOR.unpack_from(value, at)), at + _EXTERIOR.size


def _decode_prefixes(value: bytes, at: int, size: int) -> tuple[Prefix, ...]:
    prefixes = []
    while at < len(value):
        length = value[at]
        end = at + 1 + _address_bytes(length, size)
        network = value[at + 1 : end]
        # The last prefix may lack the byte that holds none of its bits.
        if length > 8 * size or 8 * len(network) < length:
            raise MalformedPacket("bad_prefix")
        prefixes.append(Prefix.covering(network.ljust(size, b"\0"), length))
        at = end
    if not prefixes:
        raise MalformedPacket("bad_prefix")
    return tuple(prefixes)


def describe(payload: bytes, source: bytes, destination: bytes) -> dict[str, Any]:
    message = decode(payload)
    is_ack = message.opcode is Opcode.HELLO and message.ack
    names = {INIT: "init", CONDITIONAL_RECEIVE: "cr", RESTART: "restart", END_OF_TABLE: "eot"}
    fields: dict[str, Any] = {
        "type": "ack" if is_ack else message.opcode.name.lower().replace("_", "-"),
        "autonomous_system": message.autonomous_system,
        "flags": [name for bit, name in names.items() if message.flags & bit],
        "sequence": message.sequence,
        "ack": message.ack,
    }
    for tlv in message.tlvs:
        match tlv:
            case RouteTlv():
                fields.setdefault("routes", []).extend(_describe_route(tlv, each) for each in tlv.prefixes)
            case Parameters():
                fields.update(k_values=list(tlv.k_values), hold=tlv.hold, goodbye=tlv.is_goodbye)
            case Authentication():
                algorithm = {2: "md5", 3: "hmac-sha-256"}.get(tlv.algorithm, str(tlv.algorithm))
                fields.update(authentication=algorithm, key_id=tlv.key_id)
            case Laggards():
                fields["laggards"] = [format_address(address) for address in tlv.addresses]
            case Termination():
                fields["terminated"] = [format_address(address) for address in tlv.addresses]
            case Software():
                fields["release"], fields["tlv_version"] = ("{}.{}".format(*pair) for pair in tlv)
            case NextMulticast():
                fields["next_multicast"] = tlv.sequence
            case Stub():
                fields["stub_flags"] = tlv.flags
            case Unknown():
                fields.setdefault("unknown_tlvs", []).append(tlv.type)
            case _:
                assert_never(tlv)
    return fields


def _describe_route(tlv: RouteTlv, prefix: Prefix) -> dict[str, Any]:
    fields = {
        "prefix": str(prefix),
        "metric": "wide" if tlv.wide else "classic",
        "reachable": tlv.reachable,
        "active": bool(tlv.flags & ACTIVE),
        "next_hop": format_address(tlv.next_hop),
        **tlv.vector._asdict(),
    }
    if tlv.exterior:
        fields["external"] = {
            "router_id": format_address(tlv.exterior.router_id.to_bytes(4)),
            **{
                name: getattr(tlv.exterior, name)
                for name in ("autonomous_system", "protocol", "metric", "tag")
            },
        }
    return fields

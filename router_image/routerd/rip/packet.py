"""The wire formats of RIPv1, RIPv2 and RIPng. `encode(decode(payload))` gives the same bytes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from struct import Struct
from typing import Any, NamedTuple

from routerd.core.address import Address, Family, Prefix, format_address, is_link_local
from routerd.core.messages import MalformedPacket

REQUEST, RESPONSE = 1, 2
INFINITY = 16
VERSIONS: dict[Family, int] = {"ipv4": 2, "ipv6": 1}
HEADER = Struct("!BBH")
ENTRY_SIZE = 20
TRAILER_MARK = b"\xff\xff\x00\x01"  # RFC 4822 2.1

_AF_INET = 2
_NEXT_HOP_METRIC = 0xFF  # RFC 2080 2.1.1
_AUTHENTICATION_MARK = b"\xff\xff"
_SIMPLE, _CRYPTOGRAPHIC = 2, 3
_ENTRY_V2 = Struct("!HH4s4s4sI")
_ENTRY_NG = Struct("!16sHBB")
_DIGEST_FIELDS = Struct("!HBBI8s")
_ZERO = bytes(4)
_MASKS = [(0xFFFFFFFF << (32 - length) & 0xFFFFFFFF).to_bytes(4) for length in range(33)]
_MASK_LENGTHS = {mask: length for length, mask in enumerate(_MASKS)}


class EntryV2(NamedTuple):
    family: int
    tag: int
    address: Address
    mask: bytes
    next_hop: Address
    metric: int


class EntryNg(NamedTuple):
    address: Address
    tag: int
    length: int
    metric: int


@dataclass(frozen=True, repr=False)
class Password:
    """RFC 2453 4.1."""

    padded: bytes


@dataclass(frozen=True)
class Digest:
    """RFC 4822 2.1."""

    key_id: int
    declared_size: int
    sequence: int
    value: bytes
    reserved: bytes = bytes(8)


class Message(NamedTuple):
    command: int
    version: int
    entries: bytes  # 20 bytes each. They stay packed, since most updates only repeat the last
    authentication: Password | Digest | None = None
    reserved: int = 0


class Offer(NamedTuple):
    """An entry of a response that has passed validation."""

    prefix: Prefix
    metric: int
    tag: int
    next_hop: Address | None


def decode(payload: bytes, family: Family) -> Message:
    if len(payload) < HEADER.size:
        raise MalformedPacket("too_short")
    command, version, reserved = HEADER.unpack_from(payload)
    if command not in (REQUEST, RESPONSE):
        raise MalformedPacket("unknown_command")
    if not 1 <= version <= VERSIONS[family]:
        raise MalformedPacket("unknown_version")
    entries, authentication = payload[HEADER.size :], None
    if version == 2 and entries.startswith(_AUTHENTICATION_MARK):
        entries, authentication = _split_authentication(payload)
    if len(entries) % ENTRY_SIZE:
        raise MalformedPacket("partial_entry")
    return Message(command, version, entries, authentication, reserved)


def _split_authentication(payload: bytes) -> tuple[bytes, Password | Digest]:
    start = HEADER.size + ENTRY_SIZE
    if len(payload) < start:
        raise MalformedPacket("partial_entry")
    kind, fields = int.from_bytes(payload[6:8]), payload[8:start]
    if kind == _SIMPLE:
        return payload[start:], Password(fields)
    if kind != _CRYPTOGRAPHIC:
        raise MalformedPacket("unknown_authentication")
    end, key_id, declared_size, sequence, reserved = _DIGEST_FIELDS.unpack(fields)
    value = payload[end + len(TRAILER_MARK) :]
    # Some routers count the trailer's mark in the size of an MD5 digest.
    sized = len(value) == declared_size or (len(value), declared_size) == (16, 20)
    if end < start or not payload.startswith(TRAILER_MARK, end) or not sized:
        raise MalformedPacket("bad_authentication_trailer")
    return payload[start:end], Digest(key_id, declared_size, sequence, value, reserved)


def encode(message: Message) -> bytes:
    header = HEADER.pack(message.command, message.version, message.reserved)
    match message.authentication:
        case Password(padded):
            return header + _AUTHENTICATION_MARK + _SIMPLE.to_bytes(2) + padded + message.entries
        case Digest(key_id, declared_size, sequence, value, reserved):
            end = HEADER.size + ENTRY_SIZE + len(message.entries)
            fields = _DIGEST_FIELDS.pack(end, key_id, declared_size, sequence, reserved)
            first = _AUTHENTICATION_MARK + _CRYPTOGRAPHIC.to_bytes(2) + fields
            return header + first + message.entries + TRAILER_MARK + value
    return header + message.entries


def unpack_entries(entries: bytes, family: Family) -> Iterator[EntryV2 | EntryNg]:
    if family == "ipv4":
        return map(EntryV2._make, _ENTRY_V2.iter_unpack(entries))
    return map(EntryNg._make, _ENTRY_NG.iter_unpack(entries))


def pack_entry(entry: EntryV2 | EntryNg) -> bytes:
    return (_ENTRY_V2 if isinstance(entry, EntryV2) else _ENTRY_NG).pack(*entry)


def route_entry(prefix: Prefix, metric: int, tag: int = 0, next_hop: Address = _ZERO) -> bytes:
    """Only RIPv2 has room for `next_hop`."""
    if len(prefix.network) == 4:
        return _ENTRY_V2.pack(_AF_INET, tag, prefix.network, _MASKS[prefix.length], next_hop, metric)
    return _ENTRY_NG.pack(prefix.network, tag, prefix.length, metric)


WHOLE_TABLE = bytes(ENTRY_SIZE - 1) + bytes([INFINITY])  # a request's only entry, in both formats


def asks_for_whole_table(entries: bytes, family: Family) -> bool:
    if len(entries) != ENTRY_SIZE:
        return False
    entry = next(unpack_entries(entries, family))
    if isinstance(entry, EntryV2):  # RFC 2453 3.9.1
        return entry.family == 0 and entry.metric == INFINITY
    return entry.length == 0 and entry.metric == INFINITY and not any(entry.address)  # RFC 2080 2.4.1


def prefix_of(entry: EntryV2 | EntryNg, link: Prefix | None) -> Prefix | str:
    """An entry's destination, or why it is not valid. `link` is the network that it was heard on."""
    address = entry.address
    if isinstance(entry, EntryNg):  # RFC 2080 2.4.2
        if entry.length > 128:
            return "bad_prefix_length"
        prefix = Prefix(address, 128) if entry.length == 128 else Prefix.covering(address, entry.length)
        network = prefix.network
        special = (
            network[0] == 0xFF or is_link_local(network) or (entry.length >= 96 and not any(network[:15]))
        )
        return "bad_address" if special else prefix
    if entry.family != _AF_INET:  # RFC 2453 3.9.2
        return "unknown_address_family"
    length = _MASK_LENGTHS.get(entry.mask)
    if length is None:
        return "bad_mask"
    if address[0] == 127 or address[0] >= 224 or (address[0] == 0 and (address != _ZERO or length >= 8)):
        return "bad_address"
    if length == 0 and address != _ZERO:
        return _infer_mask(address, link)
    return Prefix.covering(address, length)


def _infer_mask(address: Address, link: Prefix | None) -> Prefix:
    """RFC 2453 4.3 and 3.7: the link's mask within the link's network, and elsewhere the class's."""
    prefix = Prefix.covering(address, 8 if address[0] < 128 else 16 if address[0] < 192 else 24)
    if link and prefix.network != address and prefix.contains(link.network):
        prefix = Prefix.covering(address, link.length)
    return prefix if prefix.network == address else Prefix(address, 32)


def read_offers(entries: bytes, family: Family, link: Prefix | None) -> Iterator[Offer | str]:
    """Each route of a response, or the reason to ignore it."""
    next_hop = None
    for entry in unpack_entries(entries, family):
        if isinstance(entry, EntryV2):
            next_hop = None if entry.next_hop == _ZERO else entry.next_hop
        elif entry.metric == _NEXT_HOP_METRIC:
            next_hop = entry.address if any(entry.address) else None
            continue
        prefix = prefix_of(entry, link)
        if isinstance(prefix, str):
            yield prefix
        elif 1 <= entry.metric <= INFINITY:
            yield Offer(prefix, entry.metric, entry.tag, next_hop)
        else:
            yield "bad_metric"


def describe(payload: bytes, source: bytes, destination: bytes) -> dict[str, Any]:
    family: Family = "ipv4" if len(source) == 4 else "ipv6"
    message = decode(payload, family)
    fields: dict[str, Any] = {
        "type": "request" if message.command == REQUEST else "response",
        "version": message.version,
    }
    match message.authentication:
        case Password():
            fields["authentication"] = {"type": "simple"}
        case Digest(key_id, _, sequence, value):
            names = {16: "md5", 20: "hmac-sha-1", 32: "hmac-sha-256", 48: "hmac-sha-384", 64: "hmac-sha-512"}
            kind = names.get(len(value), "unknown")
            fields["authentication"] = {"type": kind, "key_id": key_id, "sequence": sequence}
    if message.command == REQUEST and asks_for_whole_table(message.entries, family):
        return fields | {"whole_table": True}
    return fields | {"routes": [_describe_entry(entry) for entry in unpack_entries(message.entries, family)]}


def _describe_entry(entry: EntryV2 | EntryNg) -> dict[str, Any]:
    address = format_address(entry.address)
    if isinstance(entry, EntryNg):
        if entry.metric == _NEXT_HOP_METRIC:
            return {"next_hop": address}
        fields: dict[str, Any] = {"prefix": f"{address}/{entry.length}"}
    elif entry.family != _AF_INET:
        return {"address_family": entry.family}  # its bytes may be a misplaced password
    else:
        unmasked = entry.mask == _ZERO and entry.address != _ZERO
        length = _MASK_LENGTHS.get(entry.mask, format_address(entry.mask))
        fields = {"prefix": address if unmasked else f"{address}/{length}"}
        if entry.next_hop != _ZERO:
            fields["next_hop"] = format_address(entry.next_hop)
    return fields | {"metric": entry.metric} | ({"tag": entry.tag} if entry.tag else {})

"""OSPFv3 LSA bodies on the wire (RFC 5340 A.4). A parser raises `struct.error` or `ValueError`."""

import struct
from functools import lru_cache

from routerd.core.address import Prefix
from routerd.ospf.lsa_body import (
    LS_INFINITY,
    Body,
    BoundaryBody,
    ExternalBody,
    GraceBody,
    LinkBody,
    NetworkBody,
    OpaqueBody,
    PrefixBody,
    PrefixEntry,
    RouterBody,
    RouterLink,
    SummaryBody,
    encode_grace,
    parse_grace,
)

ROUTER, NETWORK, SUMMARY, BOUNDARY, EXTERNAL, NSSA = 0x2001, 0x2002, 0x2003, 0x2004, 0x4005, 0x2007
LINK, PREFIX, GRACE = 0x0008, 0x2009, 0x000B

_OPTIONS = 0xFFFFFF
_WORD = struct.Struct("!I")
_ROUTER_LINK = struct.Struct("!BxHIII")
_BOUNDARY = struct.Struct("!III")
_LINK = struct.Struct("!I16sI")
_REFERENCE = struct.Struct("!HHII")
_ENTRY = struct.Struct("!BBH")
_TYPE_2, _HAS_FORWARDING, _HAS_TAG = 4 << 24, 2 << 24, 1 << 24


@lru_cache(maxsize=512)  # a link that returns brings an earlier body back, and simulated routers share these
def parse_body(ls_type: int, ls_id: int, data: bytes) -> Body:
    if ls_type == ROUTER:
        (word,) = _WORD.unpack_from(data)
        links = [
            RouterLink(kind, metric, neighbor, interface, neighbor_interface)
            for kind, metric, interface, neighbor_interface, neighbor in _ROUTER_LINK.iter_unpack(data[4:])
        ]
        return RouterBody(word >> 24, tuple(links), word & _OPTIONS)
    if ls_type == PREFIX:
        count, referenced_type, referenced_id, router = _REFERENCE.unpack_from(data)
        return PrefixBody(referenced_type, referenced_id, router, _parse_entries(data, 12, count))
    if ls_type in (EXTERNAL, NSSA):
        return _parse_external(data)
    if ls_type == NETWORK:
        word, *routers = struct.unpack(f"!I{max(len(data) // 4 - 1, 0)}I", data)
        return NetworkBody(tuple(routers), 0, word & _OPTIONS)
    if ls_type == SUMMARY:
        (entry,) = _parse_entries(data, 4, 1)
        return SummaryBody(entry.prefix, int.from_bytes(data[1:4]), entry.options)
    if ls_type == BOUNDARY:
        options, metric, router = _BOUNDARY.unpack(data)
        return BoundaryBody(router, metric & LS_INFINITY, options & _OPTIONS)
    if ls_type == LINK:
        word, address, count = _LINK.unpack_from(data)
        return LinkBody(word >> 24, word & _OPTIONS, address, _parse_entries(data, _LINK.size, count))
    return parse_grace(data) if ls_type == GRACE else OpaqueBody(data)


def _parse_entry(data: bytes, offset: int) -> tuple[PrefixEntry, int]:
    """RFC 5340 A.4.1. Also gives the offset of what follows."""
    length, options, metric = _ENTRY.unpack_from(data, offset)
    end = offset + 4 + (length + 31) // 32 * 4
    if length > 128 or end > len(data):
        raise ValueError("a prefix is too long")
    network = data[offset + 4 : end].ljust(16, b"\0")
    prefix = Prefix.covering(network, length) if length % 32 else Prefix(network, length)
    return PrefixEntry(prefix, metric, options), end


def _parse_entries(data: bytes, offset: int, count: int) -> tuple[PrefixEntry, ...]:
    entries = []
    for _ in range(count):
        entry, offset = _parse_entry(data, offset)
        entries.append(entry)
    if offset != len(data):
        raise ValueError("the prefixes do not fill the LSA")
    return tuple(entries)


def _parse_external(data: bytes) -> ExternalBody:
    (word,) = _WORD.unpack_from(data)
    (prefix, referenced_type, options), offset = _parse_entry(data, 4)
    forwarding = tag = None
    referenced_id = 0
    if word & _HAS_FORWARDING:
        forwarding = data[offset : offset + 16]
        offset += 16
    if word & _HAS_TAG:
        (tag,) = _WORD.unpack_from(data, offset)
        offset += 4
    if referenced_type:
        (referenced_id,) = _WORD.unpack_from(data, offset)
        offset += 4
    if offset != len(data):
        raise ValueError("the optional fields do not fill the LSA")
    metric = word & LS_INFINITY
    return ExternalBody(
        prefix, metric, 2 if word & _TYPE_2 else 1, forwarding, tag, options, referenced_type, referenced_id
    )


def _encode_entries(*entries: PrefixEntry) -> bytes:
    return b"".join(
        _ENTRY.pack(length, options, metric) + network[: (length + 31) // 32 * 4]
        for (network, length), metric, options in entries
    )


def _encode_external(body: ExternalBody) -> bytes:
    word = body.metric | (_TYPE_2 if body.type == 2 else 0)
    rest = _encode_entries(PrefixEntry(body.prefix, body.referenced_type, body.prefix_options))
    if body.forwarding is not None:
        word |= _HAS_FORWARDING
        rest += body.forwarding
    if body.tag is not None:
        word |= _HAS_TAG
        rest += _WORD.pack(body.tag)
    if body.referenced_type:
        rest += _WORD.pack(body.referenced_id)
    return _WORD.pack(word) + rest


def encode_body(body: Body) -> bytes:
    match body:
        case RouterBody():
            return _WORD.pack(body.flags << 24 | body.options) + b"".join(
                _ROUTER_LINK.pack(link.kind, link.metric, link.data, link.neighbor_interface, link.id)
                for link in body.links
            )
        case PrefixBody():
            return _REFERENCE.pack(len(body.prefixes), *body[:3]) + _encode_entries(*body.prefixes)
        case ExternalBody():
            return _encode_external(body)
        case NetworkBody():
            return struct.pack(f"!I{len(body.routers)}I", body.options, *body.routers)
        case SummaryBody():
            return _WORD.pack(body.metric) + _encode_entries(PrefixEntry(body.prefix, 0, body.prefix_options))
        case BoundaryBody():
            return _BOUNDARY.pack(body.options, body.metric, body.router)
        case LinkBody():
            start = _LINK.pack(body.priority << 24 | body.options, body.address, len(body.prefixes))
            return start + _encode_entries(*body.prefixes)
        case GraceBody():
            return encode_grace(body)
        case OpaqueBody():
            return body.data

"""OSPFv2 LSA bodies on the wire (RFC 2328 A.4). A parser raises `struct.error` or `ValueError`."""

import struct
from collections.abc import Mapping
from functools import lru_cache

from routerd.core.address import Prefix
from routerd.ospf.lsa_body import (
    LS_INFINITY,
    Body,
    BoundaryBody,
    ExternalBody,
    GraceBody,
    NetworkBody,
    OpaqueBody,
    RouterBody,
    RouterLink,
    SummaryBody,
    encode_grace,
    parse_grace,
)

ROUTER, NETWORK, SUMMARY, BOUNDARY, EXTERNAL, NSSA = 1, 2, 3, 4, 5, 7
OPAQUE_LINK, OPAQUE_AREA, OPAQUE_AS = 9, 10, 11
GRACE_ID = 3 << 24  # opaque type 3, opaque ID 0

MASKS = tuple(0xFFFFFFFF << 32 - length & 0xFFFFFFFF for length in range(33))
_LENGTHS = {mask: length for length, mask in enumerate(MASKS)}
_ROUTER = struct.Struct("!BxH")
_LINK = struct.Struct("!IIBBH")
_TOS_COUNTS = slice(_ROUTER.size + 9, None, _LINK.size)
_SUMMARY = struct.Struct("!II")
_EXTERNAL = struct.Struct("!II4sI")
_TYPE_2 = 1 << 31
_NO_ADDRESS = bytes(4)


@lru_cache(maxsize=2048)  # each instance of a router-LSA names its subnets again
def masked(address: int, mask: int) -> Prefix | None:
    """None if the mask has holes."""
    length = _LENGTHS.get(mask)
    return None if length is None else Prefix((address & mask).to_bytes(4), length)


def parse_body(ls_type: int, ls_id: int, data: bytes) -> Body:
    if ls_type == ROUTER:
        return _parse_router(data)
    if ls_type == NETWORK:
        mask, *routers = struct.unpack(f"!I{max(len(data) // 4 - 1, 0)}I", data)
        return NetworkBody(tuple(routers), mask)
    if ls_type in (SUMMARY, BOUNDARY):
        mask, metric = _SUMMARY.unpack_from(data)
        if ls_type == BOUNDARY:
            return BoundaryBody(ls_id, metric & LS_INFINITY, 0, mask, data[8:])
        if prefix := masked(ls_id, mask):
            return SummaryBody(prefix, metric & LS_INFINITY, 0, data[8:])
    elif ls_type in (EXTERNAL, NSSA):
        mask, metric, forwarding, tag = _EXTERNAL.unpack_from(data)
        if prefix := masked(ls_id, mask):
            return ExternalBody(
                prefix,
                metric & LS_INFINITY,
                2 if metric & _TYPE_2 else 1,
                None if forwarding == _NO_ADDRESS else forwarding,
                tag or None,
                tos=data[16:],
            )
    elif ls_type == OPAQUE_LINK and ls_id == GRACE_ID:
        return parse_grace(data)
    return OpaqueBody(data)


@lru_cache(maxsize=4096)
def _plain_link(fields: tuple[int, ...]) -> RouterLink:
    link_id, link_data, kind, _, metric = fields
    return RouterLink(kind, metric, link_id, link_data)


@lru_cache(maxsize=512)  # a link that returns brings an earlier body back, and simulated routers share these
def _parse_router(data: bytes) -> RouterBody:
    flags, count = _ROUTER.unpack_from(data)
    if len(data) == _ROUTER.size + count * _LINK.size and not any(data[_TOS_COUNTS]):
        return RouterBody(flags, tuple(map(_plain_link, _LINK.iter_unpack(data[_ROUTER.size :]))))
    links = []
    offset = _ROUTER.size
    for _ in range(count):
        link_id, link_data, kind, tos_count, metric = _LINK.unpack_from(data, offset)
        start = offset + _LINK.size
        offset = start + 4 * tos_count
        links.append(RouterLink(kind, metric, link_id, link_data, 0, data[start:offset]))
    if offset != len(data):
        raise ValueError("the links do not fill the LSA")
    return RouterBody(flags, tuple(links))


def encode_body(body: Body) -> bytes:
    match body:
        case RouterBody():
            return _ROUTER.pack(body.flags, len(body.links)) + b"".join(
                _LINK.pack(link.id, link.data, link.kind, len(link.tos) // 4, link.metric) + link.tos
                for link in body.links
            )
        case NetworkBody():
            return struct.pack(f"!I{len(body.routers)}I", body.mask, *body.routers)
        case SummaryBody():
            return _SUMMARY.pack(MASKS[body.prefix.length], body.metric) + body.tos
        case BoundaryBody():
            return _SUMMARY.pack(body.mask, body.metric) + body.tos
        case ExternalBody():
            metric = body.metric | (_TYPE_2 if body.type == 2 else 0)
            forwarding = body.forwarding or _NO_ADDRESS
            return _EXTERNAL.pack(MASKS[body.prefix.length], metric, forwarding, body.tag or 0) + body.tos
        case GraceBody():
            return encode_grace(body)
        case OpaqueBody():
            return body.data
    raise TypeError(f"OSPFv2 has no {type(body).__name__}")


def encode_tos(metrics: Mapping[int, int]) -> bytes:
    """The `tos` of a router's link or a summary (A.4.2, A.4.4), from the metric of each type's byte."""
    return b"".join((tos << 24 | metric).to_bytes(4) for tos, metric in sorted(metrics.items()))


def tos_metric(entries: bytes, tos: int, normal: int) -> int:
    """A type that is not listed costs what normal service does."""
    listed = (entries[at + 1 : at + 4] for at in range(0, len(entries) - 3, 4) if entries[at] == tos)
    return next(map(int.from_bytes, listed), normal)

"""What LSAs say, in shapes that serve both versions. `lsa_v2` and `lsa_v3` put them on the wire.

A field named `tos` holds OSPFv2's metrics by type of service as they are on the wire.
"""

import struct
from typing import Literal, NamedTuple

from routerd.core.address import Address, Prefix

LS_INFINITY = 0xFFFFFF

# RouterLink.kind
POINT_TO_POINT, TRANSIT, STUB, VIRTUAL = 1, 2, 3, 4
# RouterBody.flags: bits B, E and V
BORDER, BOUNDARY, VIRTUAL_ENDPOINT = 0x01, 0x02, 0x04
# OSPFv3 prefix options: bits NU and LA
NO_UNICAST, LOCAL_ADDRESS = 0x01, 0x02
# OSPFv3 options that the route computation reads
V6_BIT, R_BIT = 0x01, 0x10


class RouterLink(NamedTuple):
    kind: int
    metric: int
    id: int  # v2: Link ID. v3: Neighbor Router ID
    data: int  # v2: Link Data. v3: Interface ID
    neighbor_interface: int = 0  # v3
    tos: bytes = b""


class RouterBody(NamedTuple):
    flags: int
    links: tuple[RouterLink, ...]
    options: int = 0  # v3


class NetworkBody(NamedTuple):
    routers: tuple[int, ...]
    mask: int = 0  # v2
    options: int = 0  # v3


class SummaryBody(NamedTuple):
    """A type 3 summary, or an inter-area-prefix-LSA."""

    prefix: Prefix
    metric: int
    prefix_options: int = 0  # v3
    tos: bytes = b""


class BoundaryBody(NamedTuple):
    """A type 4 summary, or an inter-area-router-LSA. In v2 `router` is also the Link State ID."""

    router: int
    metric: int
    options: int = 0  # v3
    mask: int = 0  # v2; meaningless, and not always sent as zero
    tos: bytes = b""


class ExternalBody(NamedTuple):
    """Also an NSSA-LSA's."""

    prefix: Prefix
    metric: int
    type: Literal[1, 2] = 2
    forwarding: Address | None = None
    tag: int | None = None  # v2 sends None as 0, and reads 0 as None
    prefix_options: int = 0  # v3
    referenced_type: int = 0  # v3
    referenced_id: int = 0  # v3
    tos: bytes = b""


class PrefixEntry(NamedTuple):
    prefix: Prefix
    metric: int = 0
    options: int = 0


class LinkBody(NamedTuple):
    priority: int
    options: int
    address: Address
    prefixes: tuple[PrefixEntry, ...]


class PrefixBody(NamedTuple):
    """An intra-area-prefix-LSA."""

    referenced_type: int
    referenced_id: int
    referenced_router: int
    prefixes: tuple[PrefixEntry, ...]


class GraceBody(NamedTuple):
    """RFC 3623 A, RFC 5187 2.2."""

    period: int
    reason: int
    address: Address | None = None  # v2


class OpaqueBody(NamedTuple):
    """Stored and flooded, but not understood."""

    data: bytes


Body = (
    RouterBody
    | NetworkBody
    | SummaryBody
    | BoundaryBody
    | ExternalBody
    | LinkBody
    | PrefixBody
    | GraceBody
    | OpaqueBody
)

_TLV = struct.Struct("!HH")
_PERIOD, _REASON, _ADDRESS = (1, 4), (2, 1), (3, 4)  # type and length


def parse_grace(data: bytes) -> GraceBody | OpaqueBody:
    """Unknown TLVs are skipped. Without a period and a reason it is no request for grace."""
    values = {}
    offset = 0
    while offset < len(data):
        kind, length = _TLV.unpack_from(data, offset)
        (values[kind, length],) = struct.unpack_from(f"{length}s", data, offset + 4)
        offset += 4 + length + -length % 4
    if _PERIOD not in values or _REASON not in values:
        return OpaqueBody(data)
    return GraceBody(int.from_bytes(values[_PERIOD]), values[_REASON][0], values.get(_ADDRESS))


def encode_grace(body: GraceBody) -> bytes:
    data = struct.pack("!HHIHHB3x", *_PERIOD, body.period, *_REASON, body.reason)
    return data + _TLV.pack(*_ADDRESS) + body.address if body.address else data

"""The Destination Options header of each mode. docs/dopt.md draws them."""

import struct
from enum import IntEnum
from typing import Any, NamedTuple

from routerd.core.address import Prefix, is_link_local, is_multicast, parse_address
from routerd.core.messages import Channel, MalformedPacket
from routerd.dopt.settings import Mode

ALL_DOPT_ROUTERS = parse_address("ff02::114")  # RFC 4727 3.4.2
CHANNEL = Channel("dopt", ip_protocol=60, groups=(ALL_DOPT_ROUTERS,))

# RFC 4727 3.5: a node that does not know these options skips them.
THESIS_OPTION = 0x1E
DEFAULT_OPTION = 0x3E
NO_NEXT_HEADER = 59

SHORTEST = 40  # every header of mode `thesis`, and the default mode's while it has little or nothing to say
HEADROOM = 200  # the longest header: what a link's MTU must have to spare
TUNNEL_OVERHEAD = 70  # IPv6, UDP, VXLAN and Ethernet, around each packet to a remote neighbour

SOLICIT = 0x01  # "I do not hear you": send packets of your own, even while data flows
SHARED = 0x02  # rides on a LAN, so it may reach a router that it is not meant for
GOODBYE = 0x04

THESIS_NUMBERS = 16
THESIS_ACK_NUMBERS = 4

_DEFAULT = struct.Struct("!BBBBBBHIIII")
_THESIS = struct.Struct("!BBBB16sBBB16sB")
_SESSION_FIELD = struct.Struct("!IIIB3x")
_HANDSHAKE_FIELD = struct.Struct("!II8x")
_NO_NETWORK = 255  # as a mask: the network field holds sessions instead
UPDATE_ROOM = HEADROOM - _DEFAULT.size


class Operation(IntEnum):
    ADD = 1
    WITHDRAW = 2
    REQUEST = 3  # for a route with this sequence number or a newer one


_RECORD = {
    Operation.ADD: struct.Struct("!BBHI"),
    Operation.WITHDRAW: struct.Struct("!BB"),
    Operation.REQUEST: struct.Struct("!BBH"),
}


class Update(NamedTuple):
    operation: Operation
    prefix: Prefix
    sequence: int = 0
    cost: int = 0

    @property
    def size(self) -> int:
        """In the default mode's header."""
        return _RECORD[self.operation].size + (self.prefix.length + 7) // 8


class Header(NamedTuple):
    mode: Mode
    session: int | None = 0  # the sender's. 0: it looks for neighbours. None: no room for it (thesis)
    peer: int | None = 0  # the receiver's session, as the sender knows it
    flags: int = 0
    number: int = 0  # of the first update. With none: of the next (default), or of the last (thesis)
    updates: tuple[Update, ...] = ()
    ack: int = 0  # the number expected next (default), or accepted last (thesis)
    acked: Prefix | None = None  # thesis: the network accepted last
    digest: int = 0  # thesis: of all updates so far
    packet_count: int = 0  # default: counts the sender's own packets
    loss: int = 0  # default: tenths of the receiver's packets that the sender misses


def encode(header: Header) -> bytes:
    return _encode_thesis(header) if header.mode == "thesis" else _encode_default(header)


def _encode_default(header: Header) -> bytes:
    _, session, peer, flags, number, updates, ack, _, _, packet_count, loss = header
    records, size = b"", SHORTEST
    if updates:
        records = b"".join(map(_encode_record, updates))
        size = max(SHORTEST, (_DEFAULT.size + len(records) + 7) // 8 * 8)
    fixed = _DEFAULT.pack(
        NO_NEXT_HEADER,
        size // 8 - 1,
        DEFAULT_OPTION,
        size - 4,
        flags,
        loss,
        packet_count,
        session,
        peer,
        ack,
        number,
    )
    return (fixed + records).ljust(size, b"\0")


def _encode_record(update: Update) -> bytes:
    operation, (network, length), sequence, cost = update
    layout = _RECORD[operation]
    fields = (operation, length, sequence, cost)[: len(layout.format) - 1]
    return layout.pack(*fields) + network[: (length + 7) // 8]


def _encode_thesis(header: Header) -> bytes:
    operation = (header.flags & SOLICIT) << 6 | header.number << 2 | header.ack
    if header.updates:
        (update,) = header.updates
        (network, mask), cost = update.prefix, update.cost
        operation |= (update.operation is Operation.WITHDRAW) << 7
    else:
        network = _SESSION_FIELD.pack(header.session, header.peer, header.digest, header.flags & ~SOLICIT)
        mask, cost = _NO_NETWORK, 0
    acked = header.acked or (_HANDSHAKE_FIELD.pack(header.session, header.peer), _NO_NETWORK)
    return _THESIS.pack(
        NO_NEXT_HEADER, 4, THESIS_OPTION, SHORTEST - 4, network, mask, operation, cost, *acked
    )


def decode(payload: bytes) -> Header:
    """Reads the header at the start of `payload`. What follows it is the data that it rides on."""
    if len(payload) < SHORTEST or len(payload) < (size := payload[1] * 8 + 8):
        raise MalformedPacket("truncated")
    if payload[2] not in (THESIS_OPTION, DEFAULT_OPTION):
        raise MalformedPacket("unknown_option")
    longest = SHORTEST if payload[2] == THESIS_OPTION else HEADROOM
    if payload[3] != size - 4 or not SHORTEST <= size <= longest:
        raise MalformedPacket("bad_length")
    return _decode_thesis(payload) if payload[2] == THESIS_OPTION else _decode_default(payload, size)


def _decode_default(payload: bytes, size: int) -> Header:
    flags, loss, packet_count, session, peer, ack, number = _DEFAULT.unpack_from(payload)[4:]
    if loss > 10:
        raise MalformedPacket("bad_loss")
    updates = []
    offset = _DEFAULT.size
    while offset < size and payload[offset]:
        if payload[offset] > Operation.REQUEST:
            raise MalformedPacket("unknown_operation")
        operation = Operation(payload[offset])
        layout = _RECORD[operation]
        start = offset + layout.size
        if start > size:
            raise MalformedPacket("truncated")
        _, length, *values = layout.unpack_from(payload, offset)
        offset = start + (length + 7) // 8
        if offset > size:
            raise MalformedPacket("truncated")
        updates.append(Update(operation, _prefix(payload[start:offset].ljust(16, b"\0"), length), *values))
    return Header("default", session, peer, flags, number, tuple(updates), ack, None, 0, packet_count, loss)


def _decode_thesis(payload: bytes) -> Header:
    network, mask, operation, cost, acked_network, acked_mask = _THESIS.unpack_from(payload)[4:]
    session = peer = acked = None
    digest = flags = 0
    updates: tuple[Update, ...] = ()
    if acked_mask == _NO_NETWORK:
        session, peer = _HANDSHAKE_FIELD.unpack(acked_network)
    else:
        acked = _prefix(acked_network, acked_mask)
    if mask == _NO_NETWORK:
        session, peer, digest, flags = _SESSION_FIELD.unpack(network)
    elif operation & 0x80:
        updates = (Update(Operation.WITHDRAW, _prefix(network, mask)),)
    else:
        updates = (Update(Operation.ADD, _prefix(network, mask), 0, cost),)
    flags = flags & ~SOLICIT | operation >> 6 & SOLICIT
    return Header("thesis", session, peer, flags, operation >> 2 & 15, updates, operation & 3, acked, digest)


def _prefix(network: bytes, length: int) -> Prefix:
    if length > 128 or is_multicast(network) or is_link_local(network):
        raise MalformedPacket("bad_prefix")
    prefix = Prefix.covering(network, length)
    if prefix.network != network:
        raise MalformedPacket("bad_prefix")
    return prefix


def describe(payload: bytes, source: bytes, destination: bytes) -> dict[str, Any]:
    header = decode(payload)
    if header.flags & GOODBYE:
        kind = "goodbye"
    else:
        kind = "update" if header.updates else "discovery" if header.session == 0 else "hello"
    description = {
        "type": kind,
        "mode": header.mode,
        "length": payload[1] * 8 + 8,
        "ridden": payload[0] != NO_NEXT_HEADER,
        "session": header.session,
        "peer": header.peer,
        "solicit": bool(header.flags & SOLICIT),
        "shared": bool(header.flags & SHARED),
        "number": header.number,
        "ack": header.ack,
        "updates": [_describe_update(update, header.mode) for update in header.updates],
    }
    if header.mode == "thesis":
        return description | {"acked": header.acked and str(header.acked), "digest": header.digest}
    return description | {"probe": header.packet_count, "loss_pct": header.loss * 10}


def _describe_update(update: Update, mode: Mode) -> dict[str, Any]:
    description: dict[str, Any] = {"operation": update.operation.name.lower(), "prefix": str(update.prefix)}
    if update.operation is Operation.ADD:
        description["cost"] = update.cost
    if update.operation is not Operation.WITHDRAW and mode == "default":
        description["sequence"] = update.sequence
    return description

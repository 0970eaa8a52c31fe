"""rtnetlink, packed by hand: a library costs a hundred times as much a route. See rtnetlink(7)."""

from __future__ import annotations

import errno
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from routerd.core.address import Address, Family, Prefix
from routerd.core.messages import DISCARD, NextHop, weighted

NLMSG_ERROR, NLMSG_DONE = 2, 3
RTM_NEWLINK, RTM_DELLINK, RTM_GETLINK = 16, 17, 18
RTM_NEWADDR, RTM_DELADDR, RTM_GETADDR = 20, 21, 22
RTM_NEWROUTE, RTM_DELROUTE, RTM_GETROUTE = 24, 25, 26
RTM_NEWNEIGH, RTM_GETNEIGH = 28, 30
NLM_F_REQUEST, NLM_F_ACK, NLM_F_DUMP_INTR, NLM_F_DUMP = 0x1, 0x4, 0x10, 0x300
NLM_F_REPLACE, NLM_F_EXCL, NLM_F_CREATE, NLM_F_APPEND = 0x100, 0x200, 0x400, 0x800
RTA_DST, RTA_OIF, RTA_GATEWAY, RTA_PRIORITY, RTA_MULTIPATH, RTA_TABLE, RTA_NH_ID = 1, 4, 5, 6, 9, 15, 30
RTA_ENCAP_TYPE, RTA_ENCAP = 21, 22
LWTUNNEL_ID, LWTUNNEL_DST = 1, 2  # in RTA_ENCAP, of both families
LWTUNNEL_ENCAP = {4: 2, 16: 4}  # `encap ip` and `encap ip6`, by the size of an address
RTA_VIA = 18  # a gateway of the other family, after two bytes that name it
RTN_UNICAST, RTN_BLACKHOLE, RTN_PROHIBIT = 1, 6, 8  # "unreachable" lies between the last two
RTNH_F_DEAD, RTNH_F_ONLINK = 0x1, 0x4
RTM_F_CLONED = 0x200
RTPROT_KERNEL = 2
ROUTE_PROTOCOL = 201  # marks routerd's routes: `ip route show proto 201`
ROUTE_METRIC = 20
RT_TABLE_MAIN = 254

LINK_GROUP = 0x1
ADDRESS_GROUP: dict[Family, int] = {"ipv4": 0x10, "ipv6": 0x100}
ROUTE_GROUP: dict[Family, int] = {"ipv4": 0x40, "ipv6": 0x400}
ADDRESS_FAMILY: dict[Family, int] = {"ipv4": socket.AF_INET, "ipv6": socket.AF_INET6}

HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence, port
ATTRIBUTE = struct.Struct("=HH")  # length, type
RTMSG = struct.Struct("=8BI")  # family, dst_len, src_len, tos, table, protocol, scope, type, flags
RTNEXTHOP = struct.Struct("=HBBi")  # length, flags, weight - 1, ifindex
NDMSG = struct.Struct("=BxxxiHBB")  # family, ifindex, state, flags, type
U32 = struct.Struct("=I")
_IFINFOMSG = struct.Struct("=BxHiII")  # family, type, ifindex, flags, change
_IFADDRMSG = struct.Struct("=BBBBi")  # family, prefix length, flags, scope, ifindex
_ERROR = struct.Struct("=i")

_IFF_UP, _IFF_LOOPBACK, _IFF_RUNNING, _IFF_LOWER_UP = 0x1, 0x8, 0x40, 0x10000
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU = 1, 3, 4
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_IFA_F_DADFAILED, _IFA_F_TENTATIVE = 0x08, 0x40
_SOL_NETLINK, _NETLINK_CAP_ACK = 270, 10
_SO_RCVBUFFORCE = 33
_DATAGRAM_LIMIT = 1 << 16  # the kernel fills a dump's datagrams up to 32 KiB
_DUMP_ATTEMPTS = 50
# The kernel begins a route's attributes with its table and its destination.
_TABLE_ATTRIBUTE = ATTRIBUTE.pack(8, RTA_TABLE)
_DESTINATION_AT = RTMSG.size + 8 + 4
_DESTINATION_SIZES = {ATTRIBUTE.pack(4 + size, RTA_DST): size for size in (4, 16)}


class Message(NamedTuple):
    type: int
    flags: int
    sequence: int
    body: bytes


class Route(NamedTuple):
    prefix: Prefix
    next_hops: tuple[NextHop, ...]  # sorted; the gateway is b"" on a connected route; (DISCARD,) if it drops
    table: int
    protocol: int
    type: int
    metric: int
    dead: tuple[NextHop, ...] = ()  # those of `next_hops` whose interface is disabled
    nexthop_id: int = 0


class Link(NamedTuple):
    ifindex: int
    name: str
    enabled: bool
    carrier: bool
    loopback: bool
    mtu: int
    mac: bytes
    running: bool  # follows `carrier`, once the kernel has made the link ready to send


class LinkAddress(NamedTuple):
    ifindex: int
    address: Address
    length: int
    usable: bool  # past duplicate address detection


class Overrun(Exception):
    """The kernel dropped notifications. Discard what waits, then dump."""


def messages(data: bytes) -> Iterator[Message]:
    offset = 0
    while offset + HEADER.size <= len(data):
        length, kind, flags, sequence, _ = HEADER.unpack_from(data, offset)
        yield Message(kind, flags, sequence, data[offset + HEADER.size : offset + length])
        offset += (max(length, HEADER.size) + 3) & ~3


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    found = {}
    last = len(data) - 4
    while offset <= last:
        length, kind = ATTRIBUTE.unpack_from(data, offset)
        if length < 4:
            break
        found[kind & 0x3FFF] = data[offset + 4 : offset + length]
        offset += (length + 3) & ~3
    return found


def attribute(kind: int, value: bytes) -> bytes:
    return ATTRIBUTE.pack(len(value) + 4, kind) + value + bytes(-len(value) % 4)


def request(kind: int, flags: int, sequence: int, body: bytes) -> bytes:
    return HEADER.pack(HEADER.size + len(body), kind, flags | NLM_F_REQUEST, sequence, 0) + body


def error_number(message: Message) -> int:
    """Of an NLMSG_ERROR or NLMSG_DONE; 0 is success."""
    return -int(_ERROR.unpack_from(message.body)[0])


def _number(found: dict[int, bytes], kind: int, default: int = 0) -> int:
    return int(U32.unpack(found[kind])[0]) if kind in found else default


def _gateway(found: dict[int, bytes]) -> Address:
    return found.get(RTA_GATEWAY) or found.get(RTA_VIA, b"")[2:]


def _flagged_hops(found: dict[int, bytes], flags: int) -> Iterator[tuple[NextHop, int, int]]:
    """Each with its flags and its weight."""
    multipath = found.get(RTA_MULTIPATH)
    encapsulation = int.from_bytes(found.get(RTA_ENCAP_TYPE, b""), sys.byteorder)
    if multipath is None and encapsulation in LWTUNNEL_ENCAP.values():
        tunnel = attributes(found[RTA_ENCAP])
        yield NextHop.tunnel(tunnel[LWTUNNEL_DST], int.from_bytes(tunnel[LWTUNNEL_ID])), flags, 1
        return
    if multipath is None:
        yield NextHop(_number(found, RTA_OIF), _gateway(found)), flags, 1
        return
    offset = 0
    while offset < len(multipath):
        length, flags, more_weight, index = RTNEXTHOP.unpack_from(multipath, offset)
        nested = attributes(multipath[offset + RTNEXTHOP.size : offset + length])
        yield NextHop(index, _gateway(nested)), flags, more_weight + 1
        offset += (max(length, RTNEXTHOP.size) + 3) & ~3


def parse_route(body: bytes) -> Route | None:
    """None for a cache entry or another family. On IPv6 a notification may name only the hops that changed:
    RTM_NEWROUTE without NLM_F_REPLACE adds to the route, and RTM_DELROUTE takes from it."""
    size = _DESTINATION_SIZES.get(body[_DESTINATION_AT - 4 : _DESTINATION_AT])
    if size and body[RTMSG.size : RTMSG.size + 4] == _TABLE_ATTRIBUTE and len(body) >= _DESTINATION_AT + size:
        end = _DESTINATION_AT + size
        alike = _parse_route(body[: _DESTINATION_AT - 4] + body[end:])
        return alike and Route(Prefix(body[_DESTINATION_AT:end], alike.prefix.length), *alike[1:])
    return _parse_route(body)


@lru_cache(maxsize=4096)  # without its destination, one route is like many others
def _parse_route(body: bytes) -> Route | None:
    family, length, _, _, table, protocol, _, kind, flags = RTMSG.unpack_from(body)
    if family not in (socket.AF_INET, socket.AF_INET6) or flags & RTM_F_CLONED:
        return None
    found = attributes(body, RTMSG.size)
    discards = RTN_BLACKHOLE <= kind <= RTN_PROHIBIT
    hops = [(DISCARD, 0, 1)] if discards else sorted(_flagged_hops(found, flags))
    return Route(
        Prefix(found.get(RTA_DST) or bytes(4 if family == socket.AF_INET else 16), length),
        weighted([hop for hop, _, _ in hops], [weight for _, _, weight in hops]),
        _number(found, RTA_TABLE, table),
        protocol,
        kind,
        _number(found, RTA_PRIORITY),
        tuple([hop for hop, state, _ in hops if state & RTNH_F_DEAD]),
        _number(found, RTA_NH_ID),
    )


def parse_link(body: bytes) -> Link | None:
    """None for a bridge's message about its port, which has the same type."""
    family, _, index, flags, _ = _IFINFOMSG.unpack_from(body)
    if family != socket.AF_UNSPEC:
        return None
    found = attributes(body, _IFINFOMSG.size)
    return Link(
        index,
        os.fsdecode(found.get(_IFLA_IFNAME, b"").rstrip(b"\0")),
        bool(flags & _IFF_UP),
        bool(flags & _IFF_LOWER_UP),
        bool(flags & _IFF_LOOPBACK),
        _number(found, _IFLA_MTU),
        found.get(_IFLA_ADDRESS, b""),
        bool(flags & _IFF_RUNNING),
    )


def parse_address(body: bytes) -> LinkAddress:
    _, length, flags, _, index = _IFADDRMSG.unpack_from(body)
    found = attributes(body, _IFADDRMSG.size)
    address = found.get(_IFA_LOCAL) or found[_IFA_ADDRESS]  # with a peer, IFA_ADDRESS is the peer's
    return LinkAddress(index, address, length, not flags & (_IFA_F_TENTATIVE | _IFA_F_DADFAILED))


def grow_receive_buffer(sock: socket.socket, size: int) -> None:
    """In a user namespace the host's net.core.rmem_max caps it."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)


class Netlink:
    """A socket in the calling thread's network namespace. Use one to listen and another to ask."""

    def __init__(self, groups: int = 0, receive_buffer: int = 1 << 22) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        grow_receive_buffer(self.socket, receive_buffer)
        self.socket.setsockopt(_SOL_NETLINK, _NETLINK_CAP_ACK, 1)
        self.socket.bind((0, groups))
        self._sequence = 0

    def fileno(self) -> int:
        return self.socket.fileno()

    @property
    def port(self) -> int:
        """The notifications of the changes that this socket asks for carry it."""
        return int(self.socket.getsockname()[0])

    def close(self) -> None:
        self.socket.close()

    def receive(self) -> bytes | None:
        """One datagram, for `messages`; None when nothing waits. Raises `Overrun`."""
        try:
            return self.socket.recv(_DATAGRAM_LIMIT, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return None
        except OSError as error:
            if error.errno == errno.ENOBUFS:
                raise Overrun from None
            raise

    def discard_waiting(self) -> None:
        while True:
            with suppress(Overrun):
                if self.receive() is None:
                    return

    def ask(self, kind: int, body: bytes, flags: int = 0) -> Message:
        """Send one request, and return its answer, or its acknowledgement under NLM_F_ACK."""
        answer = next(self._answers(kind, flags, body))
        if answer.type == NLMSG_ERROR:
            _raise_error(answer)
        return answer

    def _answers(self, kind: int, flags: int, body: bytes) -> Iterator[Message]:
        self._sequence += 1
        self.socket.send(request(kind, flags, self._sequence, body))
        while True:
            for message in messages(self.socket.recv(_DATAGRAM_LIMIT)):
                if message.sequence == self._sequence:
                    yield message

    def dump(self, kind: int, header: bytes) -> list[bytes]:
        """The bodies of a consistent dump: one that a change interrupted is taken again."""
        for _ in range(_DUMP_ATTEMPTS):
            bodies, flags = [], 0
            for message in self._answers(kind, NLM_F_DUMP, header):
                flags |= message.flags
                if message.type in (NLMSG_DONE, NLMSG_ERROR):
                    _raise_error(message)
                    break
                bodies.append(message.body)
            if not flags & NLM_F_DUMP_INTR:
                return bodies
        raise OSError(errno.EBUSY, "the kernel's tables change too fast to be read")

    def links(self) -> list[Link]:
        bodies = self.dump(RTM_GETLINK, bytes(_IFINFOMSG.size))
        return [link for body in bodies if (link := parse_link(body))]

    def addresses(self, family: Family) -> list[LinkAddress]:
        bodies = self.dump(RTM_GETADDR, _IFADDRMSG.pack(ADDRESS_FAMILY[family], 0, 0, 0, 0))
        return [parse_address(body) for body in bodies if body[0] == ADDRESS_FAMILY[family]]

    def routes(self, family: Family) -> list[Route]:
        """Of every table."""
        bodies = self.dump(RTM_GETROUTE, RTMSG.pack(ADDRESS_FAMILY[family], *bytes(8)))
        return [route for body in bodies if (route := parse_route(body))]


def _raise_error(message: Message) -> None:
    if number := error_number(message):
        raise OSError(number, os.strerror(number))

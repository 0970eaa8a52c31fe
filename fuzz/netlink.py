"""An input is an rtnetlink datagram.

Only the kernel sends these, so a damaged body may raise, and stop its reader with a failed run. It may not
hang. Framing never raises, and an attribute that was packed reads back.
"""

import socket
import struct

from routerd.linux.sys import netlink
from routerd.linux.sys.netlink import U32, attribute, request

_PARSERS = {
    netlink.RTM_NEWROUTE: netlink.parse_route,
    netlink.RTM_NEWLINK: netlink.parse_link,
    netlink.RTM_NEWADDR: netlink.parse_address,
}


def check(data: bytes) -> bool:
    """Whether every message was understood."""
    understood = True
    for message in netlink.messages(data):
        found = netlink.attributes(message.body)
        assert netlink.attributes(b"".join(attribute(*item) for item in found.items())) == found
        try:
            if message.type in _PARSERS:
                _PARSERS[message.type](message.body)
        except (struct.error, KeyError):
            understood = False
    return understood


def _route(family: int, address: bytes) -> list[bytes]:
    head = netlink.RTMSG.pack(family, 24, 0, 0, netlink.RT_TABLE_MAIN, 201, 0, netlink.RTN_UNICAST, 0)
    head += attribute(netlink.RTA_DST, address) + attribute(netlink.RTA_PRIORITY, U32.pack(20))
    gateway = attribute(netlink.RTA_GATEWAY, address)
    hop = netlink.RTNEXTHOP.pack(netlink.RTNEXTHOP.size + len(gateway), 0, 0, 2) + gateway
    tails = (attribute(netlink.RTA_OIF, U32.pack(2)) + gateway, attribute(netlink.RTA_MULTIPATH, hop * 3))
    return [request(netlink.RTM_NEWROUTE, 0, 1, head + tail) for tail in tails]


def seeds() -> list[bytes]:
    link = (
        struct.pack("=BxHiII", 0, 1, 2, 0x10041, 0) + attribute(3, b"eth0\0") + attribute(4, U32.pack(1500))
    )
    address = struct.pack("=BBBBi", socket.AF_INET, 24, 0, 0, 2) + attribute(2, bytes([10, 1, 0, 1]))
    return [
        *_route(socket.AF_INET, bytes([10, 1, 0, 0])),
        *_route(socket.AF_INET6, b"\xfd" + bytes(15)),
        request(netlink.RTM_NEWLINK, 0, 1, link) + request(netlink.RTM_NEWADDR, 0, 2, address),
    ]

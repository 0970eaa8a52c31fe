"""Writes the kernel's forwarding table: many routes a system call, each replaced in one step."""

import errno
import socket
from collections.abc import Sequence
from functools import lru_cache

from routerd.core.address import Family, Prefix
from routerd.core.messages import DISCARD, NextHop, RouteChange, weights_of
from routerd.linux.sys import netlink
from routerd.linux.sys.netlink import ROUTE_METRIC, ROUTE_PROTOCOL, RTMSG, U32, attribute
from routerd.linux.tunnel import encapsulation

_RT_SCOPE_UNIVERSE, _RT_SCOPE_NOWHERE = 0, 255
_BATCH = 128  # so many errors fit the smallest receive buffer
_METRIC = attribute(netlink.RTA_PRIORITY, U32.pack(ROUTE_METRIC))


def _template(
    family: int, length: int, hops: tuple[NextHop, ...], table: int, device: int
) -> tuple[int, int, bytes]:
    """The type, the flags and all the body but the destination, which many routes share."""

    def header(scope: int, kind: int, flags: int = 0) -> bytes:
        fixed = RTMSG.pack(family, length, 0, 0, 0, ROUTE_PROTOCOL, scope, kind, flags)
        return fixed + attribute(netlink.RTA_TABLE, U32.pack(table)) + _METRIC

    def gateway(hop: NextHop) -> bytes:
        return attribute(netlink.RTA_GATEWAY, hop.gateway) if hop.gateway else b""

    def flags(hop: NextHop) -> int:
        """A neighbour is on the link by having been heard there, whatever its subnet."""
        return netlink.RTNH_F_ONLINK if len(hop.gateway) == 4 else 0

    if not hops:
        return netlink.RTM_DELROUTE, 0, header(_RT_SCOPE_NOWHERE, 0)
    if hops == (DISCARD,):
        body = header(_RT_SCOPE_UNIVERSE, netlink.RTN_BLACKHOLE)
    elif hops[0].is_tunnel:
        body = header(_RT_SCOPE_UNIVERSE, netlink.RTN_UNICAST) + encapsulation(hops[0], device)
    elif len(hops) == 1:
        body = header(_RT_SCOPE_UNIVERSE, netlink.RTN_UNICAST, flags(hops[0]))
        body += attribute(netlink.RTA_OIF, U32.pack(hops[0].interface)) + gateway(hops[0])
    else:
        paths = b"".join(
            netlink.RTNEXTHOP.pack(
                netlink.RTNEXTHOP.size + len(gateway(hop)), flags(hop), weight - 1, hop.interface
            )
            + gateway(hop)
            for hop, weight in zip(hops, weights_of(hops) or [1] * len(hops), strict=True)
        )
        body = header(_RT_SCOPE_UNIVERSE, netlink.RTN_UNICAST) + attribute(netlink.RTA_MULTIPATH, paths)
    return netlink.RTM_NEWROUTE, netlink.NLM_F_CREATE | netlink.NLM_F_REPLACE, body


@lru_cache(maxsize=1024)
def _framing(
    family: int, length: int, hops: tuple[NextHop, ...], table: int, device: int
) -> tuple[bytes, bytes]:
    """Of a request: what comes before its sequence number, and between that and the destination."""
    kind, flags, body = _template(family, length, hops, table, device)
    size = 4 if family == socket.AF_INET else 16
    whole = netlink.request(kind, flags, 0, body + attribute(netlink.RTA_DST, bytes(size)))
    return whole[:8], whole[12:-size]


def is_ours(route: netlink.Route) -> bool:
    mark = (route.protocol, route.table, route.metric)
    return mark == (ROUTE_PROTOCOL, netlink.RT_TABLE_MAIN, ROUTE_METRIC)


class KernelRoutes:
    def __init__(self, family: Family) -> None:
        self._family = family
        self._netlink = netlink.Netlink()
        self.tunnel_device = 0  # its index, where there is one
        self.port = self._netlink.port

    def read(self) -> list[RouteChange]:
        routes = self._netlink.routes(self._family)
        return [RouteChange(route.prefix, route.next_hops) for route in routes if is_ours(route)]

    def write(self, changes: Sequence[RouteChange], table: int = netlink.RT_TABLE_MAIN) -> dict[Prefix, int]:
        """Returns the error number of each change that the kernel refused."""
        family = socket.AF_INET if self._family == "ipv4" else socket.AF_INET6
        refused = {}
        for first in range(0, len(changes), _BATCH):
            requests: list[bytes] = []
            for number, (prefix, hops) in enumerate(changes[first : first + _BATCH], first):
                start, middle = _framing(family, prefix.length, hops, table, self.tunnel_device)
                requests += (start, U32.pack(number), middle, prefix.network)
            # The kernel does the work within this call and answers only errors, so they all wait by now.
            self._netlink.socket.send(b"".join(requests))
            while data := self._netlink.receive():
                for message in netlink.messages(data):
                    prefix, hops = changes[message.sequence]
                    error = netlink.error_number(message)
                    if hops or error != errno.ESRCH:  # the kernel had dropped it already
                        refused[prefix] = error
        return refused

"""The rtnetlink requests that build a lab. See rtnetlink(7) and linux/if_link.h."""

import array
import errno
import fcntl
import os
import socket
import struct
from collections.abc import Sequence

from routebench.errors import LabError
from routerd.core.address import Address, InterfaceAddress
from routerd.linux.sys import netlink
from routerd.linux.sys.netlink import U32, attribute, request

RTM_NEWNEXTHOP, RTM_DELNEXTHOP, RTM_GETNEXTHOP = 104, 105, 106
NHA_ID, NHA_GROUP, NHA_OIF, NHA_GATEWAY = 1, 2, 5, 6
NHMSG_SIZE = 8
IFINFOMSG = struct.Struct("=BxHiII")  # family, type, ifindex, flags, change
IFF_UP, IFF_RUNNING, IFF_LOWER_UP = 0x1, 0x40, 0x10000
CREATE = netlink.NLM_F_CREATE | netlink.NLM_F_EXCL
CREATE_OR_REPLACE = netlink.NLM_F_CREATE | netlink.NLM_F_REPLACE

_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_MASTER, _IFLA_LINKINFO = 1, 3, 4, 10, 18
_IFLA_GROUP, _IFLA_NET_NS_FD, _IFLA_NUM_TX_QUEUES, _IFLA_NUM_RX_QUEUES = 27, 28, 31, 32
_IFLA_GSO_MAX_SEGS = 40
_IFLA_INFO_KIND, _IFLA_INFO_DATA, _VETH_INFO_PEER = 1, 2, 1
_IFLA_BR_FORWARD_DELAY, _IFLA_BR_MCAST_SNOOPING = 1, 23
_IFA_ADDRESS, _IFA_LOCAL, _IFA_F_NODAD = 1, 2, 0x02
_NDA_DST, _NDA_LLADDR, _NUD_PERMANENT = 1, 2, 0x80
_RTPROT_STATIC = 4
_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_SOL_NETLINK, _NETLINK_CAP_ACK, _NETLINK_EXT_ACK, _NLMSGERR_ATTR_MSG = 270, 10, 11, 1
_SO_SNDBUFFORCE = 32
_REQUESTS_A_SEND = 100


def text(kind: int, value: str) -> bytes:
    return attribute(kind, value.encode() + b"\0")


def number(kind: int, value: int) -> bytes:
    return attribute(kind, U32.pack(value))


def explain_errors(sock: socket.socket) -> None:
    sock.setsockopt(_SOL_NETLINK, _NETLINK_CAP_ACK, 1)
    sock.setsockopt(_SOL_NETLINK, _NETLINK_EXT_ACK, 1)


def _send_whole(sock: socket.socket, data: bytes) -> None:
    """An nftables transaction must be one datagram, and the send buffer bounds that."""
    try:
        sock.send(data)
    except OSError as error:
        if error.errno != errno.EMSGSIZE:
            raise
        try:
            sock.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, len(data))
        except PermissionError:  # the host's net.core.wmem_max then caps it
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, len(data))
        sock.send(data)


def send(sock: socket.socket, data: bytes, purpose: str, tolerate: Sequence[int] = ()) -> set[int]:
    """The kernel handles requests within `send`, so any refusal is waiting by the time that it returns.

    Returns the tolerated errors that it met.
    """
    _send_whole(sock, data)
    refusals, tolerated = [], set()
    while True:
        try:
            answers = sock.recv(1 << 16, socket.MSG_DONTWAIT)
        except BlockingIOError:
            break
        for answer in netlink.messages(answers):
            code = netlink.error_number(answer) if answer.type == netlink.NLMSG_ERROR else 0
            if code in tolerate:
                tolerated.add(code)
            elif code:
                detail = netlink.attributes(answer.body, 4 + netlink.HEADER.size).get(_NLMSGERR_ATTR_MSG, b"")
                refusals.append(detail.rstrip(b"\0").decode(errors="replace") or os.strerror(code))
    if refusals:
        raise LabError(f"the kernel refused to {purpose}: {refusals[0]}")
    return tolerated


class Channel(netlink.Netlink):
    """For requests in the network namespace in which it was opened."""

    def __init__(self) -> None:
        super().__init__()
        explain_errors(self.socket)

    def submit(self, requests: Sequence[bytes], purpose: str, tolerate: Sequence[int] = ()) -> None:
        for first in range(0, len(requests), _REQUESTS_A_SEND):
            send(self.socket, b"".join(requests[first : first + _REQUESTS_A_SEND]), purpose, tolerate)

    def switch_off_offloads(self, interface: str) -> None:
        """Segmentation offload needs checksum offload, so this ends both."""
        command = array.array("I", [_ETHTOOL_STXCSUM, 0])
        ifreq = struct.pack("16sP16x", interface.encode(), command.buffer_info()[0])
        fcntl.ioctl(self.socket, _SIOCETHTOOL, ifreq)

    def link_flags(self) -> dict[int, int]:
        bodies = self.dump(netlink.RTM_GETLINK, bytes(IFINFOMSG.size))
        return {index: flags for _, _, index, flags, _ in map(IFINFOMSG.unpack_from, bodies)}

    def nexthops(self) -> list[bytes]:
        return self.dump(RTM_GETNEXTHOP, bytes(NHMSG_SIZE))


def _family(address: Address) -> int:
    return socket.AF_INET if len(address) == 4 else socket.AF_INET6


def _link_info(kind: str, data: bytes) -> bytes:
    return attribute(_IFLA_LINKINFO, text(_IFLA_INFO_KIND, kind) + attribute(_IFLA_INFO_DATA, data))


def veth_end(
    index: int, name: str, mtu: int, *, mac: bytes = b"", netns_fd: int | None = None, group: int = 0
) -> bytes:
    body = IFINFOMSG.pack(0, 0, index, 0, 0) + text(_IFLA_IFNAME, name) + number(_IFLA_MTU, mtu)
    body += number(_IFLA_NUM_TX_QUEUES, 1) + number(_IFLA_NUM_RX_QUEUES, 1) + number(_IFLA_GROUP, group)
    body += number(_IFLA_GSO_MAX_SEGS, 1)  # a queue must never take several packets for one
    if mac:
        body += attribute(_IFLA_ADDRESS, mac)
    return body if netns_fd is None else body + number(_IFLA_NET_NS_FD, netns_fd)


def add_veth(near: bytes, far: bytes) -> bytes:
    return request(netlink.RTM_NEWLINK, CREATE, 0, near + _link_info("veth", attribute(_VETH_INFO_PEER, far)))


def add_bridge(index: int, name: str) -> bytes:
    """One that forwards at once, and floods every multicast group."""
    options = number(_IFLA_BR_FORWARD_DELAY, 0) + attribute(_IFLA_BR_MCAST_SNOOPING, b"\0")
    body = IFINFOMSG.pack(0, 0, index, IFF_UP, IFF_UP) + text(_IFLA_IFNAME, name)
    return request(netlink.RTM_NEWLINK, CREATE, 0, body + _link_info("bridge", options))


def enable(index: int, bridge: int = 0) -> bytes:
    master = number(_IFLA_MASTER, bridge) if bridge else b""
    return request(netlink.RTM_NEWLINK, 0, 0, IFINFOMSG.pack(0, 0, index, IFF_UP, IFF_UP) + master)


def switch(index: int, up: bool) -> bytes:
    return request(netlink.RTM_NEWLINK, 0, 0, IFINFOMSG.pack(0, 0, index, IFF_UP if up else 0, IFF_UP))


def set_mtu(index: int, mtu: int) -> bytes:
    return request(netlink.RTM_NEWLINK, 0, 0, IFINFOMSG.pack(0, 0, index, 0, 0) + number(_IFLA_MTU, mtu))


def get_link(index: int) -> bytes:
    return request(netlink.RTM_GETLINK, 0, 0, IFINFOMSG.pack(0, 0, index, 0, 0))


def leave_bridge(index: int) -> bytes:
    return request(netlink.RTM_NEWLINK, 0, 0, IFINFOMSG.pack(0, 0, index, 0, 0) + number(_IFLA_MASTER, 0))


def switch_group(group: int, up: bool) -> bytes:
    """All interfaces of a group under one hold of the kernel's lock, so that nobody sees half of it."""
    body = IFINFOMSG.pack(0, 0, 0, IFF_UP if up else 0, IFF_UP) + number(_IFLA_GROUP, group)
    return request(netlink.RTM_NEWLINK, 0, 0, body)


def add_address(index: int, address: InterfaceAddress) -> bytes:
    family = _family(address.address)
    flags = _IFA_F_NODAD if family == socket.AF_INET6 else 0
    body = struct.pack("=BBBBi", family, address.length, flags, 0, index)
    body += attribute(_IFA_LOCAL, address.address) + attribute(_IFA_ADDRESS, address.address)
    return request(netlink.RTM_NEWADDR, CREATE, 0, body)


def add_neighbor(index: int, address: Address, mac: bytes) -> bytes:
    body = netlink.NDMSG.pack(_family(address), index, _NUD_PERMANENT, 0, 0)
    body += attribute(_NDA_DST, address) + attribute(_NDA_LLADDR, mac)
    return request(netlink.RTM_NEWNEIGH, CREATE_OR_REPLACE, 0, body)


def add_default_route(index: int, gateway: Address) -> bytes:
    body = netlink.RTMSG.pack(
        _family(gateway), 0, 0, 0, netlink.RT_TABLE_MAIN, _RTPROT_STATIC, 0, netlink.RTN_UNICAST, 0
    )
    body += number(netlink.RTA_OIF, index) + attribute(netlink.RTA_GATEWAY, gateway)
    return request(netlink.RTM_NEWROUTE, CREATE, 0, body)


def delete_route(route: netlink.Route) -> bytes:
    """With all its hops."""
    network, length = route.prefix
    any_scope = 255
    body = netlink.RTMSG.pack(_family(network), length, 0, 0, route.table, route.protocol, any_scope, 0, 0)
    body += attribute(netlink.RTA_DST, network) + number(netlink.RTA_PRIORITY, route.metric)
    return request(netlink.RTM_DELROUTE, 0, 0, body)


def delete_nexthop(dumped: bytes) -> bytes:
    identity = netlink.attributes(dumped, NHMSG_SIZE)[NHA_ID]
    return request(RTM_DELNEXTHOP, 0, 0, bytes(NHMSG_SIZE) + attribute(NHA_ID, identity))

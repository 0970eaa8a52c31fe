"""A raw IP or UDP channel, with one socket an interface."""

from __future__ import annotations

import errno
import socket
import struct
from socket import AF_INET, AF_INET6, IPPROTO_IP, IPPROTO_IPV6, SOL_SOCKET, inet_ntop, inet_pton
from typing import Any

from routerd.core.address import Address, address_size, is_link_local, is_multicast
from routerd.core.interface import Interface
from routerd.core.messages import UDP, Channel, Packet
from routerd.linux.bfd.echo import EchoSocket
from routerd.linux.sys.netlink import grow_receive_buffer
from routerd.linux.transport import Loop, Transport

NETWORK_CONTROL = 0xC0  # class selector 6 (RFC 4594 3.2)
_SO_SNDBUFFORCE, _SO_BINDTOIFINDEX = 32, 62
_IP_PKTINFO, _IP_MTU_DISCOVER, _IP_RECVERR, _IP_RECVTTL, _IPV6_RECVERR = 8, 10, 11, 12, 25
_TC_PRIO_INTERACTIVE = 6
_BUFFER = 1 << 22  # a limit, not an allocation: a whole database may come at once
READS_A_TURN = 256
_SOURCE_PORTS_KEPT = 256
_PATHS_KEPT = 1024
_INT = struct.Struct("=i")

Ancillary = list[tuple[int, int, bytes]]
# The ancillary data, the target, and for a target that is routed the interface to bind to again; else 0.
Way = tuple[Ancillary, tuple[str, int], int]
_Path = tuple[socket.socket, Way]

_OPTIONS = {
    AF_INET: [
        (IPPROTO_IP, socket.IP_TOS, NETWORK_CONTROL),
        (IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0),
        (IPPROTO_IP, _IP_MTU_DISCOVER, 0),  # fragment what exceeds the MTU
        (IPPROTO_IP, _IP_PKTINFO, 1),
        (IPPROTO_IP, _IP_RECVTTL, 1),
        (IPPROTO_IP, _IP_RECVERR, 1),  # without it the kernel hides that a full queue dropped the packet
    ],
    AF_INET6: [
        (IPPROTO_IPV6, socket.IPV6_TCLASS, NETWORK_CONTROL),
        (IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0),
        (IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1),
        (IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1),
        (IPPROTO_IPV6, _IPV6_RECVERR, 1),
    ],
}


def _ancillary(source: Address, hop_limit: int) -> Ancillary:
    if len(source) == 4:
        return [
            (IPPROTO_IP, _IP_PKTINFO, bytes(4) + source + bytes(4)),
            (IPPROTO_IP, socket.IP_TTL, _INT.pack(hop_limit)),
        ]
    return [
        (IPPROTO_IPV6, socket.IPV6_PKTINFO, source + bytes(4)),
        (IPPROTO_IPV6, socket.IPV6_HOPLIMIT, _INT.pack(hop_limit)),
    ]


def _is_on_link(interface: Interface, address: Address) -> bool:
    return (
        is_multicast(address)
        or is_link_local(address)
        or any(own.prefix.contains(address) for own in interface.addresses)
    )


def _take_errors(sock: socket.socket) -> bool:
    """Empty the queue of ICMP errors, and say whether it held any. The protocols' timers notice the loss."""
    found = False
    while True:
        try:
            sock.recv(1, socket.MSG_ERRQUEUE)
        except OSError:
            return found
        found = True


def transmit(sock: socket.socket, way: Way, payload: bytes) -> None:
    ancillary, target, bound_to = way
    if bound_to:
        sock.setsockopt(SOL_SOCKET, _SO_BINDTOIFINDEX, 0)
    try:
        sock.sendmsg((payload,), ancillary, 0, target)
    except OSError as error:
        # An ICMP error about an earlier packet fails the next call, and this packet has not been tried.
        if error.errno in (errno.ENOBUFS, errno.EAGAIN) or not _take_errors(sock):
            raise
        sock.sendmsg((payload,), ancillary, 0, target)
    finally:
        if bound_to:
            sock.setsockopt(SOL_SOCKET, _SO_BINDTOIFINDEX, bound_to)


class Sockets(Transport):
    def __init__(self, loop: Loop, channel: Channel) -> None:
        super().__init__(loop, channel)
        self._family = AF_INET if loop.family == "ipv4" else AF_INET6
        self._udp = channel.ip_protocol == UDP
        self._interfaces: dict[int, Interface] = {}
        self._listeners: dict[int, socket.socket] = {}
        self._senders: dict[tuple[int, int], socket.socket] = {}  # by interface and source port
        self._echoes: dict[int, EchoSocket] = {}
        self._paths: dict[tuple[int, Address, Address, int, int, int], _Path] = {}

    def interface_changed(self, interface: Interface) -> None:
        index = interface.index
        self._interfaces[index] = interface
        self._paths.clear()
        if index not in self._listeners:
            self._listeners[index] = self._open(index, self.channel.port)
        if interface.up:
            self._join_groups(index)

    def _open(self, index: int, port: int) -> socket.socket:
        sock = self._bind(index, port)
        self.loop.watch(sock.fileno(), lambda: self._read(sock, index, port))
        return sock

    def _bind(self, index: int, port: int, *switched_on: int) -> socket.socket:
        kind = socket.SOCK_DGRAM if self._udp else socket.SOCK_RAW
        sock = socket.socket(self._family, kind | socket.SOCK_NONBLOCK, self.channel.ip_protocol)
        try:
            sock.setsockopt(SOL_SOCKET, _SO_BINDTOIFINDEX, index)
            for option in _OPTIONS[self._family]:
                sock.setsockopt(*option)
            sock.setsockopt(SOL_SOCKET, socket.SO_PRIORITY, _TC_PRIO_INTERACTIVE)
            for name in switched_on:
                sock.setsockopt(SOL_SOCKET, name, 1)
            grow_receive_buffer(sock, _BUFFER)
            try:
                sock.setsockopt(SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER)
            except PermissionError:
                sock.setsockopt(SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
            if self._udp:
                if self._family == AF_INET6:
                    sock.setsockopt(IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
                sock.bind(("", port))
        except OSError:
            sock.close()
            raise
        return sock

    def _join_groups(self, index: int) -> None:
        for group in self.channel.groups:
            if len(group) != address_size(self.loop.family):
                continue
            if self._family == AF_INET:
                option = (IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + bytes(4) + _INT.pack(index))
            else:
                option = (IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + _INT.pack(index))
            try:
                self._listeners[index].setsockopt(*option)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:  # a member already
                    raise

    def _close(self, sock: socket.socket) -> None:
        self._paths.clear()
        self.loop.unwatch(sock.fileno())
        sock.close()

    def interface_removed(self, index: int) -> None:
        self._interfaces.pop(index, None)
        if index in self._listeners:
            self._close(self._listeners.pop(index))
        for key in [key for key in self._senders if key[0] == index]:
            self._close(self._senders.pop(key))
        if index in self._echoes:
            self._echoes.pop(index).close()

    def close(self) -> None:
        for index in list(self._interfaces):
            self.interface_removed(index)

    def _read(self, sock: socket.socket, index: int, port: int) -> None:
        for attempt in range(READS_A_TURN):
            try:
                payload, ancillary, _, sender = sock.recvmsg(65535, 128)
            except OSError as error:
                if attempt == 0 or error.errno != errno.EAGAIN:
                    _take_errors(sock)
                return
            if port == self.channel.port and (packet := self._packet(index, payload, ancillary, sender)):
                self.loop.deliver(packet)

    def _packet(self, index: int, payload: bytes, ancillary: Ancillary, sender: Any) -> Packet | None:
        info, hop_limit = ancillary[0][2], _INT.unpack(ancillary[1][2])[0]
        if self._family == AF_INET:
            arrived_on, destination = _INT.unpack_from(info)[0], info[8:]
            if not self._udp:
                payload = payload[(payload[0] & 0x0F) * 4 :]
        else:
            arrived_on, destination = _INT.unpack_from(info, 16)[0], info[:16]
        if (
            arrived_on != index
        ):  # another interface's packet slips in while the socket is not bound to its own
            return None
        channel, source = self.channel, inet_pton(self._family, sender[0])
        return Packet(channel, index, source, destination, payload, hop_limit, sender[1], channel.port)

    def _is_lent(self, index: int, port: int) -> bool:
        """Whether another process holds this sender too, so that its port could not be bound again."""
        return False

    def _sender(self, index: int, port: int) -> socket.socket:
        if (index, port) not in self._senders:
            spare = (key for key in self._senders if not self._is_lent(*key))
            if len(self._senders) >= _SOURCE_PORTS_KEPT and (oldest := next(spare, None)):
                self._close(self._senders.pop(oldest))
            self._senders[index, port] = self._open(index, port)
        return self._senders[index, port]

    def send(self, packet: Packet) -> None:
        index = packet.interface
        if index not in self._listeners:
            raise OSError(errno.ENODEV, "the interface is gone")
        if packet.via is not None:
            if index not in self._echoes:
                self._echoes[index] = EchoSocket(self.loop, self.channel, self._interfaces[index])
            self._echoes[index].send(packet, packet.via, NETWORK_CONTROL)
            return
        key = (
            index,
            packet.source,
            packet.destination,
            packet.hop_limit,
            packet.source_port,
            packet.destination_port,
        )
        sock, way = self._paths.get(key) or self._paths.setdefault(key, self._path(packet))
        transmit(sock, way, packet.payload)

    def _path(self, packet: Packet) -> _Path:
        """How to send this packet. It is cached, since BFD sends the same way many times a second."""
        if len(self._paths) >= _PATHS_KEPT:
            self._paths.clear()
        index, own_port = packet.interface, packet.source_port not in (0, self.channel.port)
        sock = self._sender(index, packet.source_port) if own_port else self._listeners[index]
        target = (inet_ntop(self._family, packet.destination), packet.destination_port or self.channel.port)
        # At one hop nothing can be meant but the link, even with a neighbour from another subnet.
        routed = packet.hop_limit != 1 and not _is_on_link(self._interfaces[index], packet.destination)
        return sock, (_ancillary(packet.source, packet.hop_limit), target, index if routed else 0)

"""UDP packets that a router addresses to itself and hands to a neighbour (RFC 5881 4).

The IP stack would loop them back at once, so they leave through a packet socket. On IPv4 they return through
it too, since the stack drops a packet that comes from one of its own addresses.
"""

import errno
import socket
import struct

from routerd.core.address import Address
from routerd.core.interface import Interface
from routerd.core.messages import UDP, Channel, Packet
from routerd.linux.sys import netlink
from routerd.linux.sys.socketfilter import ACCEPT, JUMP_IF_EQUAL, LOAD_BYTE, LOAD_HALF, REJECT, attach_filter
from routerd.linux.transport import Loop

_ETHERTYPE = {"ipv4": 0x0800, "ipv6": 0x86DD}
_NDA_DST, _NDA_LLADDR = 1, 2
_IPV4 = struct.Struct("!BBHHHBBH4s4s")
_UDP = struct.Struct("!HHHH")
_PLAIN_IPV4 = 0x45  # no options
_READS_A_TURN = 64


def _checksum(data: bytes) -> int:
    """The checksum of RFC 1071, computed modulo 0xFFFF. It is never 0, which UDP reserves."""
    return 0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def build_datagram(packet: Packet, traffic_class: int) -> bytes:
    source, destination, hop_limit = packet.source, packet.destination, packet.hop_limit
    ports = (packet.source_port or packet.channel.port, packet.destination_port or packet.channel.port)
    length = _UDP.size + len(packet.payload)
    pseudo_header = source + destination + struct.pack("!HH", UDP, length)
    checksum = _checksum(pseudo_header + _UDP.pack(*ports, length, 0) + packet.payload)
    udp = _UDP.pack(*ports, length, checksum) + packet.payload
    if len(source) == 16:
        first_word = 6 << 28 | traffic_class << 20
        return struct.pack("!IHBB", first_word, length, UDP, hop_limit) + source + destination + udp
    fields = (_PLAIN_IPV4, traffic_class, _IPV4.size + length, 0, 0, hop_limit, UDP)
    checksum = _checksum(_IPV4.pack(*fields, 0, source, destination))
    return _IPV4.pack(*fields, checksum, source, destination) + udp


class EchoSocket:
    def __init__(self, loop: Loop, channel: Channel, interface: Interface) -> None:
        self._loop = loop
        self._channel = channel
        self._index = interface.index
        self._name = interface.name
        self._own_address = b""
        self._netlink = netlink.Netlink()
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, 0)
        if loop.family == "ipv4":
            to_our_port = [
                (LOAD_BYTE, 0, 0, 0),
                (JUMP_IF_EQUAL, 0, 5, _PLAIN_IPV4),
                (LOAD_BYTE, 0, 0, 9),
                (JUMP_IF_EQUAL, 0, 3, UDP),
                (LOAD_HALF, 0, 0, _IPV4.size + 2),
                (JUMP_IF_EQUAL, 0, 1, channel.port),
            ]
            attach_filter(self._socket, [*to_our_port, ACCEPT, REJECT])
            self._socket.bind((self._name, _ETHERTYPE["ipv4"]))
        loop.watch(self._socket.fileno(), self._read)

    def close(self) -> None:
        self._loop.unwatch(self._socket.fileno())
        self._socket.close()
        self._netlink.close()

    def _link_address(self, neighbor: Address) -> bytes:
        """The neighbour's MAC, from the kernel's table. The session's control packets keep it fresh."""
        header = netlink.NDMSG.pack(netlink.ADDRESS_FAMILY[self._loop.family], self._index, 0, 0, 0)
        answer = self._netlink.ask(netlink.RTM_GETNEIGH, header + netlink.attribute(_NDA_DST, neighbor))
        found = netlink.attributes(answer.body, netlink.NDMSG.size)
        if _NDA_LLADDR not in found:
            raise OSError(errno.EHOSTUNREACH, "the neighbour's link address is not known")
        return found[_NDA_LLADDR]

    def send(self, packet: Packet, via: Address, traffic_class: int) -> None:
        self._own_address = packet.destination
        target = (self._name, _ETHERTYPE[self._loop.family], 0, 0, self._link_address(via))
        self._socket.sendto(build_datagram(packet, traffic_class), target)

    def _read(self) -> None:
        for _ in range(_READS_A_TURN):
            try:
                data, sender = self._socket.recvfrom(2048)
            except OSError:  # nothing waits, or the link went down
                return
            if sender[2] != socket.PACKET_HOST or len(data) < _IPV4.size + _UDP.size:
                continue
            *_, hop_limit, _, _, source, destination = _IPV4.unpack_from(data)
            if destination == self._own_address:  # the others are the neighbour's, passing through
                source_port, port, length, _ = _UDP.unpack_from(data, _IPV4.size)
                payload = data[_IPV4.size + _UDP.size : _IPV4.size + length]
                fields = (source, destination, payload, hop_limit, source_port, port)
                self._loop.deliver(Packet(self._channel, self._index, *fields))

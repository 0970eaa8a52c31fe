"""A packet socket for the frames that enter the fabric, with the kernel's timestamps. See packet(7)."""

import socket
import struct
import time

from routerd.linux.sys.netlink import grow_receive_buffer

SNAP_LENGTH = 1 << 17
BUFFER = 1 << 26

_TIMESPEC = struct.Struct("ll")
_ETH_P_ALL = 3
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 263, 6, 23
_SO_TIMESTAMPNS = 35
_frame = memoryview(bytearray(SNAP_LENGTH))


def open_tap(interface: str | None = None) -> socket.socket:
    """On one interface, or on all."""
    protocol = 0 if interface else socket.htons(_ETH_P_ALL)
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    sock.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    grow_receive_buffer(sock, BUFFER)
    if interface:
        sock.bind((interface, _ETH_P_ALL))
    return sock


def read(sock: socket.socket) -> tuple[bytes, float, str]:
    """A frame, its `time.time()` and its interface."""
    size, control, _, source = sock.recvmsg_into([_frame], 64)
    seconds, nanoseconds = _TIMESPEC.unpack(control[0][2])
    return bytes(_frame[:size]), seconds + nanoseconds / 1e9, source[0]


def wall_minus_monotonic() -> float:
    """From the closest of a few readings, since the process may lose the CPU between two clocks."""
    return max(time.time() - time.monotonic() for _ in range(3))


def take_drops(sock: socket.socket) -> int:
    """The frames that did not fit the buffer since the last call."""
    return int(struct.unpack("=II", sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1])

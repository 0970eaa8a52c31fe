"""Reads datagrams that are mostly alike: many in one system call, and each kind parsed once."""

import ctypes
import socket
import struct
from array import array
from functools import lru_cache

from routerd.linux.sockets import Ancillary
from routerd.linux.sys import libc

SO_TIMESTAMPNS = 35
_PAYLOAD_SIZE = 24  # a BFD control packet; what follows is cut off
_SLOTS, _MOST_BATCHES = 32, 256
_MMSGHDR, _IOVEC, _CMSGHDR = struct.Struct("PIPNPNi0PI0P"), struct.Struct("PN"), struct.Struct("Nii")
_TIMESTAMP = struct.Struct(f"{_CMSGHDR.size}xll")
# A slot holds the ancillary data, of which the timestamp is the first; then the sender; then the payload.
_SENDER_AT, _PAYLOAD_AT = 128, 160
_SLOT = _PAYLOAD_AT + _PAYLOAD_SIZE


class RepeatReader:
    """For sockets of one family and with the same options, since the kernel overwrites the lengths."""

    def __init__(self) -> None:
        self._buffer = array("B", bytes(_SLOTS * _SLOT))
        self._view = memoryview(self._buffer)
        first = self._buffer.buffer_info()[0]
        slots = range(first, first + _SLOTS * _SLOT, _SLOT)
        self._vectors = array("B", b"".join(_IOVEC.pack(slot + _PAYLOAD_AT, _PAYLOAD_SIZE) for slot in slots))
        vectors = self._vectors.buffer_info()[0]
        headers = (
            _MMSGHDR.pack(
                slot + _SENDER_AT,
                _PAYLOAD_AT - _SENDER_AT,
                vectors + n * _IOVEC.size,
                1,
                slot,
                _SENDER_AT,
                0,
                0,
            )
            for n, slot in enumerate(slots)
        )
        self._headers = ctypes.create_string_buffer(b"".join(headers))

    def read(self, sock: socket.socket) -> tuple[int, dict[bytes, float]]:
        """The number of datagrams read, and when the last of each distinct one came, by the wall clock."""
        view, total, latest = self._view, 0, {}
        for _ in range(_MOST_BATCHES):
            count = libc.receive_many(sock.fileno(), self._headers, _SLOTS)
            total += count
            for slot in range(0, count * _SLOT, _SLOT):
                seconds, nanoseconds = _TIMESTAMP.unpack_from(view, slot)
                latest[view[slot + _TIMESTAMP.size : slot + _SLOT].tobytes()] = seconds + nanoseconds / 1e9
            if count < _SLOTS:
                break
        return total, latest


@lru_cache(1024)
def parse(kind: bytes, family: int) -> tuple[bytes, Ancillary, tuple[str, int]]:
    """As `recvmsg` would give it, but for the timestamp."""
    slot, ancillary, at = bytes(_TIMESTAMP.size) + kind, [], _TIMESTAMP.size
    for _ in range(2):  # the destination and the hop limit
        length, level, name = _CMSGHDR.unpack_from(slot, at)
        ancillary.append((level, name, slot[at + _CMSGHDR.size : at + length]))
        at += socket.CMSG_SPACE(length - _CMSGHDR.size)
    port, address = struct.unpack_from(
        "!2xH4s" if family == socket.AF_INET else "!2xH4x16s", slot, _SENDER_AT
    )
    return slot[_PAYLOAD_AT:], ancillary, (socket.inet_ntop(family, address), port)

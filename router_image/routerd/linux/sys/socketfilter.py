"""Classic BPF socket filters, so that the daemon never wakes for what it would throw away."""

import socket
import struct
from array import array
from collections.abc import Iterable

Instruction = tuple[int, int, int, int]  # code, steps to skip if true, if false, operand

LOAD_WORD, LOAD_HALF, LOAD_BYTE, JUMP_IF_EQUAL = 0x20, 0x28, 0x30, 0x15  # loads are big-endian
RETURN = 0x06
ACCEPT: Instruction = (RETURN, 0, 0, 0xFFFFFFFF)
REJECT: Instruction = (RETURN, 0, 0, 0)
_SO_ATTACH_FILTER, _SO_ATTACH_REUSEPORT_CBPF = 26, 51


def attach_filter(sock: socket.socket, program: Iterable[Instruction]) -> None:
    _attach(sock, _SO_ATTACH_FILTER, program)


def attach_steering(sock: socket.socket, program: Iterable[Instruction]) -> None:
    """The program reads a UDP payload, and returns which of the sockets that share the port gets it."""
    _attach(sock, _SO_ATTACH_REUSEPORT_CBPF, program)


def _attach(sock: socket.socket, option: int, program: Iterable[Instruction]) -> None:
    code = array("B", b"".join(struct.pack("HBBI", *instruction) for instruction in program))
    address, size = code.buffer_info()
    sock.setsockopt(socket.SOL_SOCKET, option, struct.pack("HP", size // 8, address))

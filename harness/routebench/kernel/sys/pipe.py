"""Python objects between a process and its child, over a socket pair that nobody else holds."""

import pickle
import socket
import struct
from typing import Any

_LENGTH = struct.Struct("=Q")


class Pipe:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock

    @classmethod
    def inherit(cls, fd: int) -> "Pipe":
        sock = socket.socket(fileno=fd)
        sock.set_inheritable(False)
        return cls(sock)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(self, value: object) -> None:
        self._socket.sendall(self.frame(value))

    @staticmethod
    def frame(value: object) -> bytes:
        data = pickle.dumps(value)
        return _LENGTH.pack(len(data)) + data

    def send_without_waiting(self, framed: memoryview) -> memoryview:
        """Sends as much of a `frame` as the socket takes, and returns the rest."""
        return framed[self._socket.send(framed, socket.MSG_DONTWAIT) :]

    def _read(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (more := self._socket.recv(size - len(data), socket.MSG_WAITALL)):
                raise EOFError
            data += more
        return data

    def receive(self) -> Any:
        return pickle.loads(self._read(_LENGTH.unpack(self._read(_LENGTH.size))[0]))

    def send_descriptor(self, fd: int) -> None:
        socket.send_fds(self._socket, [b"d"], [fd])

    def receive_descriptor(self) -> int:
        _, fds, _, _ = socket.recv_fds(self._socket, 1, 1)
        if not fds:
            raise EOFError
        return fds[0]

"""JSON objects, one a line, over a Unix stream socket."""

import json
import os
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

Message = dict[str, Any]
_encode = json.JSONEncoder(separators=(",", ":"), default=str).encode


class Peer(NamedTuple):
    pid: int
    uid: int
    gid: int


def peer_of(sock: socket.socket) -> Peer:
    return Peer(*struct.unpack("iII", sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)))


@contextmanager
def socket_address(path: str) -> Iterator[str]:
    """`@name` is in the network namespace, not the file system. A path may be longer than 108 bytes."""
    if path.startswith("@"):
        yield "\0" + path[1:]
        return
    folder = os.open(os.path.dirname(path) or ".", os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{os.path.basename(path)}"
    finally:
        os.close(folder)


def listen(path: str) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    try:
        os.fchmod(sock.fileno(), 0o600)  # the file that `bind` makes takes this mode
        with socket_address(path) as address:
            sock.bind(address)
        sock.listen()
    except OSError:
        sock.close()
        raise
    return sock


def connect(path: str) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    try:
        with socket_address(path) as address:
            sock.connect(address)
    except OSError:
        sock.close()
        raise
    return sock


def _as_line(message: Message) -> bytes:
    return _encode(message).encode() + b"\n"


def send_line(sock: socket.socket, message: Message) -> None:
    """On a blocking socket."""
    sock.sendall(_as_line(message))


def receive_line(sock: socket.socket) -> Message:
    """On a blocking socket that has at most one message under way. Raises EOFError at the stream's end."""
    with sock.makefile("rb") as stream:
        line = stream.readline()
    if not line.endswith(b"\n"):
        raise EOFError
    message: Message = json.loads(line)
    return message


class Lines:
    """Only `wait` and `drain` block."""

    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self.socket = sock
        self.ended = False  # the other end has gone
        self.unsent = bytearray()
        self.partial = bytearray()

    def send(self, message: Message) -> None:
        self.unsent += _as_line(message)
        self.flush()

    def flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self.socket.send(self.unsent, socket.MSG_NOSIGNAL)]
        except BlockingIOError:
            pass
        except ConnectionError:
            self.unsent.clear()

    def receive(self, limit: int = 1 << 24) -> list[Message]:
        """What has arrived, up to about `limit` bytes."""
        while not self.ended and limit > 0:
            try:
                data = self.socket.recv(1 << 16)
            except BlockingIOError:
                break
            except ConnectionError:
                data = b""
            self.ended = not data
            self.partial += data
            limit -= len(data)
        if b"\n" not in self.partial:
            return []
        *lines, self.partial = self.partial.split(b"\n")
        return [json.loads(line) for line in lines]

    def _block(self, events: int, deadline: float) -> bool:
        poller = select.poll()
        poller.register(self.socket, events)
        return bool(poller.poll(max(deadline - time.monotonic(), 0) * 1000))

    def drain(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while self.unsent and self._block(select.POLLOUT, deadline):
            self.flush()

    def wait(self, timeout: float) -> list[Message]:
        """The next messages; none at the end of the stream or of the time."""
        deadline = time.monotonic() + timeout
        while not (messages := self.receive()) and not self.ended and self._block(select.POLLIN, deadline):
            pass
        return messages

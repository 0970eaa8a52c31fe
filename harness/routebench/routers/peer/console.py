"""A router's command socket. Only `ask` waits."""

import select
import socket
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from routerd.linux.sys.lines import connect


class Reply(NamedTuple):
    size: int  # of its bytes in the stream
    accepted: bool
    text: str


class Dialect(NamedTuple):
    terminator: bytes
    first_reply: Callable[[bytearray], Reply | None]  # None while it is incomplete
    greets: bool = False
    pipelines: bool = True  # it takes a command before it has answered the last
    not_now: str | None = None  # in a reply: the command is to be sent again; needs `pipelines` off


@dataclass
class Exchange:
    command: str
    checked: bool = True  # a rejection is a fault
    reply: Reply | None = None


class Console:
    def __init__(self, sock: socket.socket, dialect: Dialect, on_rejected: Callable[[str], None]) -> None:
        sock.setblocking(False)
        self._socket = sock
        self._dialect = dialect
        self._on_rejected = on_rejected
        self._queued: deque[Exchange] = deque()
        self._awaited = deque([Exchange("")] if dialect.greets else [])
        self._unsent = bytearray()
        self._received = bytearray()
        self._ended = False

    @classmethod
    def open(cls, path: Path, dialect: Dialect, on_rejected: Callable[[str], None]) -> "Console | None":
        """None while the router does not listen."""
        try:
            return cls(connect(str(path)), dialect, on_rejected)
        except (FileNotFoundError, ConnectionRefusedError):
            return None

    def close(self) -> None:
        self._socket.close()
        self._ended = True

    @property
    def busy(self) -> bool:
        return not self._ended and bool(self._queued or self._awaited)

    @property
    def has_queue(self) -> bool:
        """Whether commands will go out only when it is pumped."""
        return not self._ended and bool(self._queued)

    def send(self, commands: Iterable[str]) -> None:
        self._queued.extend(map(Exchange, commands))
        self.pump()

    def query(self, command: str) -> Exchange:
        """Its reply appears once the console has been pumped long enough."""
        exchange = Exchange(command, checked=False)
        self._queued.append(exchange)
        self.pump()
        return exchange

    def ask(self, command: str, timeout: float) -> Reply | None:
        exchange, deadline = self.query(command), time.monotonic() + timeout
        poller = select.poll()
        poller.register(self._socket, select.POLLIN)
        while self.busy and poller.poll(max(deadline - time.monotonic(), 0) * 1000):
            self.pump()
        return exchange.reply

    def pump(self) -> None:
        if not self.busy:
            return
        try:
            self._read()
            self._write()
        except ConnectionError:
            self._ended = True

    def _read(self) -> None:
        try:
            while data := self._socket.recv(1 << 16):
                self._received += data
            self._ended = True
        except BlockingIOError:
            pass
        while self._awaited and (reply := self._dialect.first_reply(self._received)):
            del self._received[: reply.size]
            exchange = self._awaited.popleft()
            if self._dialect.not_now and self._dialect.not_now in reply.text:
                self._queued.appendleft(exchange)
                continue
            exchange.reply = reply
            if exchange.checked and not reply.accepted:
                self._on_rejected(f"`{exchange.command}`: {' '.join(reply.text.split())}")

    def _write(self) -> None:
        while self._queued and (self._dialect.pipelines or not self._awaited):
            self._awaited.append(self._queued.popleft())
            self._unsent += self._awaited[-1].command.encode() + self._dialect.terminator
        try:
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent, socket.MSG_NOSIGNAL)]
        except BlockingIOError:
            pass

"""Reads the clock as each netlink message arrives. Netlink has no timestamps of its own.

It is a process of its own, at real-time priority where that is allowed, and it does nothing else: parsing
and writing wait until the lab collects. A timer among its sockets measures how late it wakes. Where
messages come faster than it reads them, it queues one of its own behind them, to measure how long they wait.
"""

import errno
import marshal
import os
import select
import socket
import struct
import time
from collections.abc import Sequence
from typing import NamedTuple

from routebench.errors import LabError
from routebench.kernel.sys import system, turns
from routebench.kernel.sys.child import Child
from routebench.kernel.sys.pipe import Pipe
from routerd.linux.sys import libc, netlink

PRIORITY = 20
TICK_PERIOD_S = 0.005
OVERRUN = b""  # in place of the messages that the kernel dropped

_READS_A_TURN = 8
_EXPIRIES = struct.Struct("=Q")  # what a timerfd reads as
_NLMSG_NOOP = 1
_MARKER = netlink.request(_NLMSG_NOOP, netlink.NLM_F_ACK, 0, b"")  # acknowledged at once, under no lock

Timestamped = tuple[float, int, bytes]  # time.monotonic(), the socket's place, a datagram


class Batch(NamedTuple):
    datagrams: list[Timestamped]  # each socket's are in order
    lags: list[tuple[float, float]]  # when a tick of the timer was due, and when it was seen
    waits: list[float]  # how long a marker lay behind a socket's backlog


class _Loop:
    def __init__(self, sockets: Sequence[socket.socket], lab: Pipe) -> None:
        self._sockets = {sock.fileno(): (place, sock) for place, sock in enumerate(sockets)}
        self._lab = lab
        self._batch = Batch([], [], [])
        self._marked: dict[int, float] = {}  # by descriptor, when its marker was queued
        self._unsent = memoryview(b"")
        self._tick_due = time.monotonic() + TICK_PERIOD_S
        if turns.is_on_virtual_clock():  # where it cannot be late, and ticks would stop the skipping
            turns.become_witness()
            self._timer = libc.timerfd_create()
        else:
            self._timer = system.periodic_timer(self._tick_due, TICK_PERIOD_S)
        self._poller = select.epoll()
        for fd in (*self._sockets, self._timer, lab.fileno()):
            self._poller.register(fd, select.EPOLLIN)

    def run(self) -> None:
        while True:
            ready = self._poller.poll()
            now = time.monotonic()
            called = False
            for fd, _ in ready:
                if fd in self._sockets:
                    self._read(fd, now, _READS_A_TURN)
                elif fd == self._timer:
                    self._batch.lags.append((self._tick_due, now))
                    self._tick_due += TICK_PERIOD_S * _EXPIRIES.unpack(os.read(fd, _EXPIRIES.size))[0]
                else:
                    called = True
            if called and not self._answer():
                return

    def _read(self, fd: int, now: float, most: int) -> None:
        place, sock = self._sockets[fd]
        for turn in range(most):
            try:
                data = sock.recv(1 << 15, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                data = OVERRUN
            if fd in self._marked and data and netlink.HEADER.unpack_from(data)[1] == netlink.NLMSG_ERROR:
                self._batch.waits.append(time.monotonic() - self._marked.pop(fd))
                continue
            # The first was there when the poll returned; a later one may have come since.
            self._batch.datagrams.append((time.monotonic() if turn else now, place, data))
        if fd not in self._marked:
            self._marked[fd] = time.monotonic()
            sock.send(_MARKER)

    def _answer(self) -> bool:
        """Never waits for the lab. False once the lab is gone."""
        if not self._unsent:
            try:
                self._lab.receive()
            except EOFError:
                return False
            for fd, _ in self._poller.poll(0):
                if fd in self._sockets:
                    self._read(fd, time.monotonic(), 1 << 20)
            payload = marshal.dumps(tuple(self._batch))
            self._batch = Batch([], [], [])
            self._unsent = memoryview(Pipe.frame(payload))
        self._unsent = self._lab.send_without_waiting(self._unsent)
        self._poller.modify(self._lab, select.EPOLLOUT if self._unsent else select.EPOLLIN)
        return True


class Timestamper:
    """Takes the sockets over."""

    def __init__(self, sockets: Sequence[socket.socket]) -> None:
        self._child = Child("observer", lambda lab: _Loop(sockets, lab).run(), sockets)
        self.realtime = system.raise_priority(PRIORITY, self._child.pid)

    def collect(self) -> Batch:
        """All that the kernel had sent before this call, and was not collected yet."""
        try:
            return Batch(*marshal.loads(self._child.ask()))
        except LabError:
            raise LabError("the observer died or stopped answering, so route changes were missed") from None

    def close(self) -> None:
        self._child.close()

"""A child process that sends a daemon's periodic packets, on time however busy the daemon is."""

import gc
import mmap
import os
import pickle
import select
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from random import Random
from typing import NamedTuple

from routerd.bfd.pacer import Pacer
from routerd.linux.sockets import Way, transmit
from routerd.linux.sys import libc
from routerd.linux.transport import LATE

HUNG = 2.0  # real seconds; no packets are sent for a daemon that is later than this
_DAEMON_DUE, _SENDING_DUE = range(2)
_LONGEST_MESSAGE = 1 << 16
_ERRORS_A_REPORT = 4096


class Order(NamedTuple):
    """Times are real seconds, on the monotonic clock."""

    payload: bytes
    way: Way
    interval: float
    multiplier: int
    last_sent: float


class Report(NamedTuple):
    late: float
    errors: list[int]  # the errno of each packet that did not leave


class Repeater:
    """The daemon's end. Orders and `read_report` raise `OSError` once the child is of no more use."""

    def __init__(self) -> None:
        self.socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.socket.settimeout(HUNG)
        self._times = times = memoryview(mmap.mmap(-1, 16)).cast("d")  # shared; each has one writer
        times[_DAEMON_DUE] = times[_SENDING_DUE] = inf
        self.pid = _fork(theirs.fileno(), lambda: _Child(theirs, times).run())
        theirs.close()
        self._pidfd = os.pidfd_open(self.pid)

    def order(self, key: int, order: Order, sock: socket.socket) -> None:
        socket.send_fds(self.socket, [pickle.dumps((key, order))], [sock.fileno()])

    def cancel(self, key: int) -> None:
        self.socket.send(pickle.dumps((key, None)))

    def read_report(self) -> Report:
        if not (message := self.socket.recv(_LONGEST_MESSAGE)):
            raise ConnectionResetError
        report: Report = pickle.loads(message)
        return report

    def expect_daemon_by(self, moment: float) -> None:
        self._times[_DAEMON_DUE] = moment

    def overdue(self) -> float:
        """How late the child is right now. The daemon must ask, since a stalled child reports nothing."""
        now = time.monotonic()
        return now - self._times[_SENDING_DUE]

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._pidfd, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        with suppress(ChildProcessError):  # the fork server's daemons leave no zombies
            os.waitpid(self.pid, 0)
        os.close(self._pidfd)
        self.socket.close()


def _fork(kept_fd: int, work: Callable[[], None]) -> int:
    if pid := os.fork():
        return pid
    try:
        libc.die_with_parent()
        libc.set_process_name(b"routerd-bfd")
        gc.freeze()  # or the daemon's garbage would close descriptors that have new uses here
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):  # these are the daemon's to obey
            signal.signal(number, signal.SIG_IGN)
        os.closerange(3, kept_fd)
        os.closerange(kept_fd + 1, os.sysconf("SC_OPEN_MAX"))
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        work()
    except ConnectionError:  # the daemon has gone
        pass
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(0)


@dataclass(slots=True)
class _Stream:
    order: Order
    socket: socket.socket
    last_sent: float
    due: float


class _Child:
    def __init__(self, daemon: socket.socket, times: "memoryview[float]") -> None:
        self._daemon = daemon
        self._times = times
        self._pacer = Pacer(Random())
        self._streams: dict[int, _Stream] = {}
        self._late = 0.0
        self._reported = (-inf, 0.0)  # when, and how late
        self._errors: list[int] = []

    def run(self) -> None:
        os.dup2(self._daemon.fileno(), 0)  # select waits to the microsecond, but only on low descriptors
        while True:
            due = min([stream.due for stream in self._streams.values()], default=inf)
            self._times[_SENDING_DUE] = due
            if select.select([0], [], [], None if due == inf else max(0, due - time.monotonic()))[0]:
                self._obey()
            else:
                self._send_due()
                self._late = max(self._late, time.monotonic() - due)
            if self._errors or (self._late > LATE and self._is_news()):
                self._report()

    def _obey(self) -> None:
        message, descriptors, _, _ = socket.recv_fds(self._daemon, _LONGEST_MESSAGE, 1)
        if not message:
            raise ConnectionResetError
        key, order = pickle.loads(message)
        now = time.monotonic()
        if old := self._streams.pop(key, None):
            old.socket.close()
            self._late = max(self._late, now - old.due)
        if order:
            last_sent = max(order.last_sent, old.last_sent if old else -inf)
            due = max(now, self._pacer.next_time(last_sent, order.interval, order.multiplier))
            self._streams[key] = _Stream(order, socket.socket(fileno=descriptors[0]), last_sent, due)

    def _send_due(self) -> None:
        now = time.monotonic()
        hung = now - self._times[_DAEMON_DUE] > HUNG
        for stream in self._streams.values():
            if stream.due <= now:
                payload, way, interval, multiplier, _ = stream.order
                stream.last_sent, stream.due = now, self._pacer.next_time(now, interval, multiplier)
                try:
                    if not hung:
                        transmit(stream.socket, way, payload)
                except OSError as error:
                    self._errors.append(error.errno or 0)

    def _is_news(self) -> bool:
        """Whether lateness is worth waking the daemon for. Within a second of the last report, only if it
        is worse or has cost a packet."""
        late, (moment, worst), now = self._late, self._reported, time.monotonic()
        if late > worst or now - moment > 1:
            self._reported = (now, late)
        elif all(late <= stream.order.interval for stream in self._streams.values()):
            self._late = 0.0
        return bool(self._late)

    def _report(self) -> None:
        with suppress(BlockingIOError):  # it goes with the next
            self._daemon.send(
                pickle.dumps(Report(self._late, self._errors[:_ERRORS_A_REPORT])), socket.MSG_DONTWAIT
            )
            self._late, self._errors = 0.0, self._errors[_ERRORS_A_REPORT:]

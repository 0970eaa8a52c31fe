"""Delay and jitter where the kernel has no netem: a process holds each frame until it is due.

On the virtual clock it does so on every kernel, and limits rates as well.
"""

import heapq
import select
import socket
import time
from collections import deque
from math import inf
from random import Random
from typing import NamedTuple

from routebench.kernel.network.bucket import Bucket, Shape
from routebench.kernel.sys import tap, turns
from routebench.kernel.sys.pipe import Pipe

PRIORITY = 15

_READS_A_TURN = 32
_MOST_BYTES_HELD = 1 << 28  # a line


class Setting(NamedTuple):
    """Times are real seconds."""

    source: str  # interfaces of the fabric
    target: str
    delay: float
    jitter: float
    shape: Shape | None = None


class Figures(NamedTuple):
    dropped: int
    mean_lateness: float
    worst_lateness: float


class _Line:
    def __init__(self, setting: Setting, seed: int) -> None:
        self._bucket: Bucket | None = None
        self.change(setting)
        self.planned = inf  # the time under which the relay's agenda has it
        self.held: deque[tuple[float, bytes]] = deque()  # in the order of arrival, which jitter keeps
        self.source = tap.open_tap(setting.source)
        self._target = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        self._target.bind((setting.target, 0))
        self._uniform = Random(f"{seed}/jitter/{setting.source}").uniform
        self._held_bytes, self._last_due = 0, 0.0
        self.dropped = self.passed = 0
        self.lateness = self.worst_lateness = 0.0

    def change(self, setting: Setting) -> None:
        self.setting, now = setting, time.monotonic()
        if not setting.shape:
            self._bucket = None  # with its queue, as when a tbf is removed
        elif not self._bucket:
            self._bucket = Bucket(setting.shape, now)
        elif setting.shape != self._bucket.shape:
            self._bucket.reshape(setting.shape, now)

    @property
    def due(self) -> float:
        return min(self.held[0][0] if self.held else inf, self._bucket.due if self._bucket else inf)

    def read(self) -> None:
        wall_minus_monotonic = tap.wall_minus_monotonic()
        for _ in range(_READS_A_TURN):
            try:
                frame, timestamp, _ = tap.read(self.source)
            except OSError:  # nothing waits, or the link went down
                return
            arrived = timestamp - wall_minus_monotonic
            if self._bucket:
                self._drain(self._bucket, arrived)
                self._bucket.offer(arrived, frame)
            else:
                self._hold(arrived, frame)

    def _drain(self, bucket: Bucket, now: float) -> None:
        while (leaves := bucket.due) <= now:
            self._hold(leaves, bucket.take())

    def _hold(self, since: float, frame: bytes) -> None:
        if self._held_bytes > _MOST_BYTES_HELD:
            self.dropped += 1
            return
        delay, jitter = self.setting.delay, self.setting.jitter
        due = since + delay + (self._uniform(-jitter, jitter) if jitter else 0.0)
        self._last_due = max(due, self._last_due)
        self._held_bytes += len(frame)
        self.held.append((self._last_due, frame))

    def release(self, now: float) -> None:
        if self._bucket:
            self._drain(self._bucket, now)
        if not self.held or self.held[0][0] > now:
            return
        due, frame = self.held.popleft()
        self._held_bytes -= len(frame)
        try:
            self._target.send(frame)
        except OSError:
            self.dropped += 1
        self.passed += 1
        self.lateness += now - due
        self.worst_lateness = max(self.worst_lateness, now - due)


class Relay:
    """The lab sends a `Setting`, or None to get the `Figures` so far."""

    def __init__(self, seed: int, lab: Pipe) -> None:
        self._seed = seed
        self._lab = lab
        self._lines: dict[int, _Line] = {}  # by descriptor
        self._agenda: list[tuple[float, int]] = []  # each line's next frame, and plans since overtaken
        self._poller = select.epoll()
        self._poller.register(lab, select.EPOLLIN)

    def run(self) -> None:
        turns.expect_kernel_frames()
        agenda = self._agenda
        while True:
            pause = (agenda[0][0] if agenda else inf) - time.monotonic()
            if pause > 0:  # epoll's own timeout is in whole milliseconds
                select.select([self._poller], [], [], min(pause, 1.0))
            for fd, _ in self._poller.poll(0):
                if line := self._lines.get(fd):
                    line.read()
                    self._plan(line)
                else:
                    self._answer(self._lab.receive())
            while agenda and agenda[0][0] <= (now := time.monotonic()):
                planned, fd = heapq.heappop(agenda)
                if (line := self._lines[fd]).planned == planned:
                    line.planned = inf
                    line.release(now)
                    self._plan(line)

    def _plan(self, line: _Line) -> None:
        if (due := line.due) < line.planned:
            line.planned = due
            heapq.heappush(self._agenda, (due, line.source.fileno()))

    def _answer(self, setting: Setting | None) -> None:
        lines = list(self._lines.values())
        if setting is None:
            for line in lines:
                line.dropped += tap.take_drops(line.source)
            mean = max((line.lateness / line.passed for line in lines if line.passed), default=0.0)
            worst = max((line.worst_lateness for line in lines), default=0.0)
            self._lab.send(Figures(sum(line.dropped for line in lines), mean, worst))
            return
        known = next((line for line in lines if line.setting.source == setting.source), None)
        if known:
            known.change(setting)
            self._plan(known)
        else:
            line = _Line(setting, self._seed)
            self._lines[line.source.fileno()] = line
            self._poller.register(line.source, select.EPOLLIN)
        self._lab.send(None)

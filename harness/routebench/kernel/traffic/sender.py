"""The stations' sender: one loop for many flows, which measures how well it keeps their time.

Packets that are due together leave in one call (UDP segmentation). The station's own interface cuts them
apart, so a router and its queue see single packets.
"""

import errno
import heapq
import select
import socket
import struct
from collections.abc import Sequence
from itertools import cycle
from math import inf, log
from random import Random
from time import monotonic
from typing import Any, NamedTuple

from routebench.kernel.clock import Clock
from routebench.kernel.sys.pipe import Pipe
from routebench.kernel.traffic.pacing import Pacing
from routebench.model.plan import Flow, Plan
from routerd.core.address import Address, format_address
from routerd.linux.sys.netlink import ADDRESS_FAMILY

PORT, FIRST_SOURCE_PORT = 9, 10_000  # discard
LABEL = struct.Struct("!IId")  # begins each payload: flow, sequence number, when it was due on the clock

_HEADERS = {"ipv4": 28, "ipv6": 48}
_NEVER_FRAGMENT = {"ipv4": (socket.IPPROTO_IP, 10, 3), "ipv6": (socket.IPPROTO_IPV6, 23, 3)}  # PMTUDISC_PROBE
_MARKING = {"ipv4": (socket.IPPROTO_IP, socket.IP_TOS), "ipv6": (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)}
_UDP_SEGMENT, _MOST_SEGMENTS, _MOST_BYTES = 103, 64, 65_000
_LISTEN_EVERY_S = 0.002
_STALL_S = 0.005
# No route or no address; then an unreachable, a prohibit and a blackhole route; a packet over the MTU.
_NO_ROUTE = (
    errno.ENETUNREACH,
    errno.EADDRNOTAVAIL,
    errno.EHOSTUNREACH,
    errno.EACCES,
    errno.EINVAL,
    errno.EMSGSIZE,
)


class Tally(NamedTuple):
    sent: int
    missed: int  # were due, and never left
    distortion: float  # what the sender's timing added to a routing packet's chance at a full queue
    chance: float  # that chance with perfect timing; 0 where no shared queue can fill


class Report(NamedTuple):
    tallies: dict[int, Tally]  # by flow
    # Since the last report, by flow: when a probe was due and when it left; when data stood still.
    stalls: dict[int, list[tuple[float, float]]]


class _RoutedStream(socket.socket):
    """From a node whose own table may lack the route. Such a packet is lost, and no fault of the sender."""

    destination: tuple[str, int]

    def send(self, data: Any, flags: int = 0, /) -> int:
        try:
            return self.sendto(data, flags, self.destination)
        except OSError as error:
            if error.errno not in _NO_ROUTE:
                raise
            return len(data)


def open_stream(plan: Plan, flow: Flow, source_port: int, destination: Address) -> socket.socket:
    """In the source station's namespace."""
    kind = _RoutedStream if plan.router[flow.source].own else socket.socket
    sock = kind(ADDRESS_FAMILY[plan.family], socket.SOCK_DGRAM)
    sock.setsockopt(*_NEVER_FRAGMENT[plan.family])
    sock.setsockopt(socket.SOL_UDP, _UDP_SEGMENT, flow.size - _HEADERS[plan.family])
    sock.setsockopt(*_MARKING[plan.family], flow.tos)
    sock.bind(("", source_port))
    if isinstance(sock, _RoutedStream):
        sock.destination = format_address(destination), PORT
    else:
        sock.connect((format_address(destination), PORT))
    return sock


class Source:
    """One flow. Times are `time.monotonic()`."""

    def __init__(self, plan: Plan, flow: Flow, pacing: Pacing, streams: Sequence[socket.socket]) -> None:
        self.flow = flow
        self.due = self._stop = inf
        self.stalls: list[tuple[float, float]] = []
        self._streams = cycle(streams)
        self._padding = bytes(flow.size - _HEADERS[plan.family] - LABEL.size)
        self._most = 1 if flow.probe else max(1, min(_MOST_SEGMENTS, _MOST_BYTES // flow.size))
        self._gap = flow.interval / plan.speedup
        self._random = Random(f"{plan.seed}/flow/{flow.id}").random
        self._poisson = flow.pattern == "poisson"
        self._catch_up = pacing.catch_up_s(flow)
        self._frame = pacing.frame_s
        self._sent = self._missed = 0
        self._began = self._last = self._room = self._ideal_room = 0.0

    def schedule(self, clock: Clock) -> None:
        phase = 0.0 if self.flow.probe else self._random() * self._gap  # or even flows would march in step
        self._began = self._last = clock.real(self.flow.start) + phase
        self._stop = clock.real(self.flow.stop) - self._gap * 1e-3
        self.due = self._began if self._began < self._stop else inf

    def _room_in(self, silence: float) -> float:
        """How much of a silence a full queue has room for, on average: from its next departure on."""
        frame = self._frame
        return silence * silence / (2 * frame) if silence < frame else silence - frame / 2

    def send_due(self, now: float) -> None:
        waiting_since = due = self.due
        gap = self._gap
        if now - due > self._catch_up:
            skipped = int((min(now - self._catch_up, self._stop) - due) / gap)
            self._missed += skipped
            due += skipped * gap
        first, horizon = due, min(now, self._stop)
        if self._poisson:
            count = 0
            while True:
                pause = -gap * log(1 - self._random())
                self._ideal_room += self._room_in(pause)
                count, due = count + 1, due + pause
                if due > horizon or count == self._most:
                    break
        else:
            count = min(int((horizon - due) / gap) + 1, self._most)
            self._ideal_room += count * self._room_in(gap)
            due = self._began + (self._sent + self._missed + count) * gap
        packet = LABEL.pack(self.flow.id, self._sent & 0xFFFFFFFF, first) + self._padding
        stream = next(self._streams)
        try:
            stream.send(packet * count)
            self._sent += count
        except OSError as error:
            self._resend(stream, packet, count, error)
        self._room += self._room_in(now - self._last)
        if not self.flow.probe and now - (still_since := max(self._last, waiting_since)) > _STALL_S:
            self.stalls.append((still_since, now))
        self._last = now
        self.due = due if due < self._stop else inf
        # By a fresh reading: the stall may have come between `now` and the sending.
        if self.flow.probe and (left := monotonic()) - waiting_since > _STALL_S:
            self.stalls.append((waiting_since, left))

    def _resend(self, stream: socket.socket, packet: bytes, count: int, error: OSError) -> None:
        """The error told of an earlier packet, or this kernel segments only with checksum offload."""
        if error.errno == errno.EIO:
            self._most = 1
            stream.setsockopt(socket.SOL_UDP, _UDP_SEGMENT, 0)
        for _ in range(count):
            stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            try:
                stream.send(packet)
                self._sent += 1
            except OSError:
                self._missed += 1

    def tally(self) -> Tally:
        next_due = min(self.due, self._stop)
        behind = min(monotonic() - self._catch_up, self._stop) - next_due
        span = self._last - self._began
        # The ideal has counted the pause that is still to come.
        ideal = self._ideal_room / (next_due - self._began) if span > 0 else 0.0
        distortion = self._room / span - ideal if span > 0 else 0.0
        return Tally(self._sent, self._missed + int(max(behind, 0.0) / self._gap), distortion, ideal)


def _report(sources: Sequence[Source]) -> Report:
    stalls = {source.flow.id: source.stalls.copy() for source in sources if source.stalls}
    for source in sources:
        source.stalls.clear()
    return Report({source.flow.id: source.tally() for source in sources}, stalls)


def run(sources: Sequence[Source], round_s: float, spins: bool, lab: Pipe) -> None:
    """Answers each word of the lab with a `Report`. The first word is the clock; "stop" is the last."""
    clock = lab.receive()
    for source in sources:
        source.schedule(clock)
    lab.send(_report(sources))
    agenda = sorted((source.due, place) for place, source in enumerate(sources))
    listened = 0.0
    while True:
        now = began = monotonic()
        while agenda[0][0] <= began and now - began < _LISTEN_EVERY_S:
            place = agenda[0][1]
            sources[place].send_due(now)
            heapq.heapreplace(agenda, (sources[place].due, place))
            now = monotonic()
        wake = max(agenda[0][0], began + round_s)
        if spins and wake - now < _LISTEN_EVERY_S and now - listened < _LISTEN_EVERY_S:
            while monotonic() < wake:
                pass
            continue
        listened = now
        pause = wake - now - (_LISTEN_EVERY_S / 2 if spins else 0.0)
        if select.select([lab], [], [], min(max(pause, 0.0), 1.0))[0]:
            last = lab.receive() == "stop"
            lab.send(_report(sources))
            if last:
                return

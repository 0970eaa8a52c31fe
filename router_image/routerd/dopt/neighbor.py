"""One neighbour: the session with it, its liveness, and when it is sent a packet of our own."""

from __future__ import annotations

from typing import TYPE_CHECKING

from routerd.core.address import Address, Prefix, format_address
from routerd.core.messages import NextHop
from routerd.dopt.arq import NO_LOAD, Arq, Load, SlidingWindow, StopAndWait
from routerd.dopt.packet import GOODBYE, SHARED, SOLICIT, Header

if TYPE_CHECKING:
    from routerd.dopt.interface import Link

_RETRIES_BEFORE_BACKOFF = 4
_PACKET_COUNTS = 1 << 16


class LossMeter:
    """The share of a neighbour's own packets that is lost, from the gaps in their count."""

    _KEPT = 127 / 128  # of the estimate, at each packet
    _HYSTERESIS = 0.8  # in tenths

    def __init__(self) -> None:
        self.tenths = 0
        self._estimate = 0.0
        self._last: int | None = None

    def count(self, packet_count: int) -> None:
        step = 1 if self._last is None else (packet_count - self._last) % _PACKET_COUNTS
        if not 0 < step < _PACKET_COUNTS // 2:  # a duplicate, or late
            return
        self._last = packet_count
        self._estimate = (1 - (1 - self._estimate) * self._KEPT ** (step - 1)) * self._KEPT
        if abs(self._estimate * 10 - self.tenths) > self._HYSTERESIS:
            self.tenths = round(self._estimate * 10)


class Neighbor:
    def __init__(self, link: Link, address: Address) -> None:
        self.link = link
        self.address = address
        self.name = format_address(address)
        self.next_hop = NextHop(link.interface.index, address)
        self._context = link.context
        self._clock = link.context.clock
        self._dead = self._clock.timer(self._fell_silent)
        self._retry = self._clock.timer(self._retransmit)
        self._open_session()

    def _open_session(self) -> None:
        settings = self.link.settings
        self.up = False
        self.session = self._context.random.randrange(1, 1 << 32)
        self.peer = 0
        self.arq: Arq = StopAndWait() if settings.mode == "thesis" else SlidingWindow(settings.window)
        self.loss = 0  # tenths of our packets that it misses
        self.asked: dict[Prefix, int] = {}  # the sequence numbers that we requested of it
        self.at_rest = b""  # its last header, if hearing that again would only show that it lives
        self._meter = LossMeter()
        self._packet_count = 0
        self._retries = 0
        self._owed = True  # it has not been sent our latest acknowledgement or session
        self._missed = False  # we have not heard it for a while
        self._misses_us = False
        self._out_of_step = False
        self.refresh()
        self.link.wake()

    @property
    def cost(self) -> int:
        return self.link.cost * (1 + self.link.settings.loss_weight * self.loss)

    @property
    def needs_own_packets(self) -> bool:
        """Whether data cannot be trusted to carry our header to it."""
        return not self.up or self._missed or self._misses_us or len(self.link.neighbors) > 1

    def receive(self, header: Header, payload: bytes) -> None:
        self.at_rest = b""
        if header.session == 0:
            self._receive_discovery(header)
        elif header.flags & GOODBYE:
            if header.session == self.peer:
                self.close("goodbye")
        elif self._follow_session(header):
            self._receive_in_session(header)
            if not header.updates and not self._out_of_step:
                self.at_rest = payload

    def _receive_discovery(self, header: Header) -> None:
        if not self.up:
            self.refresh()
        if header.flags & SOLICIT:  # it knows nobody, so it may have restarted: our session will tell
            self._send_state()

    def _follow_session(self, header: Header) -> bool:
        """The three-way handshake. Whether the header belongs to a session that is up."""
        if header.session is not None and header.session != self.peer:
            if self.up and header.peer not in (0, self.session):  # late, from a session that is over
                self._context.drop("other_session")
                return False
            if self.up:
                self.reset("restarted")
            self.peer = header.session
            self._owe()
        if self.up:
            if header.peer in (None, self.session):
                return True
            self._context.drop("other_session")
            return False
        self.refresh()
        if header.peer == self.session:
            self._come_up()
        return self.up

    def _receive_in_session(self, header: Header) -> None:
        if header.mode == "thesis" and header.flags & SHARED:  # says nothing of updates
            if not self._out_of_step:
                self.refresh()
            return
        acknowledged = self.arq.acknowledged
        updates = self.arq.receive(header)
        self._out_of_step = updates is None
        if updates is None:
            self._context.drop("out_of_step")
            return
        self.refresh()
        self._misses_us = bool(header.flags & SOLICIT)
        if self.arq.acknowledged != acknowledged:
            self._retries = 0
            self._retry.stop()
            self.link.wake()
        if header.updates:
            self._owe()
        for update in updates:
            self.link.table.learn(self, update)
        if header.packet_count:
            self._meter.count(header.packet_count)
        if header.loss != self.loss:
            self.loss = header.loss
            if self.link.settings.loss_weight:
                self.link.table.cost_changed(self)

    def refresh(self) -> None:
        self.heard_at = self._clock.now
        self._dead.start(self.link.settings.dead)
        if self._missed:
            self._missed = False
            self.link.wake()

    def _owe(self) -> None:
        self._owed = True
        self.link.wake()

    def _come_up(self) -> None:
        self.up = True
        self._retries = 0
        self._owe()
        self._context.note("neighbor_up", interface=self.link.interface.name, neighbor=self.name)
        self.link.table.add_neighbor(self)
        if self._context.liveness:
            self._context.liveness.watch(*self.next_hop, lambda: self.reset("bfd"))

    def _go_down(self, reason: str) -> None:
        self._retry.stop()
        if not self.up:
            return
        self.up = False
        self._context.note(
            "neighbor_down", interface=self.link.interface.name, neighbor=self.name, reason=reason
        )
        self.link.table.remove_neighbor(self)
        if self._context.liveness:
            self._context.liveness.unwatch(*self.next_hop)

    def reset(self, reason: str) -> None:
        """Start again. If it still hears us, the new session tells it to do the same."""
        self._go_down(reason)
        self._open_session()

    def close(self, reason: str) -> None:
        self._go_down(reason)
        self._dead.stop()
        self.link.forget(self)

    def _fell_silent(self) -> None:
        if self.up:
            self.reset("dead_time")
        else:
            self.close("dead_time")

    def _header(self, load: Load, flags: int = 0, packet_count: int = 0) -> Header:
        flags |= SOLICIT if self._missed else 0
        mode = self.link.settings.mode
        return Header(mode, self.session, self.peer, flags, *load, packet_count, self._meter.tenths)

    def header_for_data(self, shared: bool) -> Header:
        return self._header(self.arq.load_for_data(shared), SHARED if shared else 0)

    def data_left(self) -> None:
        if self._owed and not self.needs_own_packets:
            self._owed = False

    def _send(self, load: Load, flags: int = 0) -> int:
        self._owed = False
        # Never 0, which marks a header that rode on data.
        self._packet_count = self._packet_count % (_PACKET_COUNTS - 1) + 1
        return self.link.send(self._header(load, flags, self._packet_count), self.address)

    def _send_state(self) -> int:
        return self._send(self.arq.fill(len(self.arq.in_flight)))

    def say_goodbye(self) -> None:
        self._send(NO_LOAD, GOODBYE)

    def tick(self, data_flows: bool) -> None:
        """Once a hello interval."""
        silence = self._clock.now - self.heard_at
        if not self._missed and silence > self.link.longest_pause:
            self._missed = True
            self.link.wake()
        if not data_flows or self.needs_own_packets or self.link.settings.loss_weight:
            self._send_state()

    def transmit(self) -> None:
        """Send what is new, unless data is about to carry it."""
        self.arq.load()
        if not self.needs_own_packets and self._clock.now < self.link.busy_until:
            if self._owed or self.arq.in_flight:
                self._retry.start_at(self.link.busy_until)
            return
        sent = sum(map(self._send, self.arq.take_unsent()))
        if self._owed:
            sent += self._send_state()
        if (self.arq.in_flight or not self.up) and not self._retry.running:
            self._retry.start(self._patience() + 2 * self.link.time_to_send(sent))

    def _patience(self) -> float:
        settings = self.link.settings
        backoff = 1 << min(16, max(0, self._retries - _RETRIES_BEFORE_BACKOFF))
        return min(settings.retransmit * backoff, max(settings.retransmit, settings.hello))

    def _retransmit(self) -> None:
        if self.needs_own_packets or self._clock.now >= self.link.busy_until:
            self._retries += 1
            if not self.up:
                if self._retries > _RETRIES_BEFORE_BACKOFF:  # hellos go on asking
                    return
                self._owed = True
            self.arq.rewind()
        self.link.wake()

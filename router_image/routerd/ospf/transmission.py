"""LSAs on their way out: packed, paced, acknowledged and sent again (RFC 2328 13.3, 13.5, 13.6; RFC 4222)."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from itertools import count, islice
from math import ceil, inf
from typing import TYPE_CHECKING

from routerd.core.address import Address
from routerd.ospf.lsa import Lsa, LsaKey
from routerd.ospf.packet import LSA_HEADER_SIZE, UPDATE_SIZE, Acknowledgement, Update
from routerd.ospf.settings import Congestion

if TYPE_CHECKING:
    from routerd.ospf.interface import OspfInterface
    from routerd.ospf.neighbor import Neighbor

_RETRANSMISSION_BURST = 32  # packets: well inside a link's queue
_EARLY_SHARE = 0.02  # of the interval: an LSA that is due this soon joins a retransmission


def _packed(lsas: Iterable[Lsa], room: int) -> Iterator[list[Lsa]]:
    """The LSAs, in groups that each fit a packet. An LSA too long for one goes alone, and IP fragments it."""
    batch: list[Lsa] = []
    size = UPDATE_SIZE
    for lsa in lsas:
        size += lsa.length
        if size > room and batch:
            yield batch
            batch, size = [], UPDATE_SIZE + lsa.length
        batch.append(lsa)
    if batch:
        yield batch


class CongestionGap:
    """The gap between updates to one neighbour (RFC 4222 2 (4))."""

    def __init__(self, settings: Congestion, now: float) -> None:
        self._settings = settings
        self._gap = settings.min_gap
        self._changed_at = now
        self.ready_at = now

    def sending(self, now: float, unacknowledged: int) -> None:
        settings = self._settings
        if periods := int((now - self._changed_at) / settings.period):
            self._changed_at = now
            if unacknowledged > settings.high_water:
                self._gap = min(self._gap * settings.factor, settings.max_gap)
            elif unacknowledged < settings.low_water:
                self._gap = max(self._gap * settings.factor**-periods, settings.min_gap)
        self.ready_at = now + self._gap


class Outbox:
    """What one interface has yet to flood and to acknowledge."""

    def __init__(self, interface: OspfInterface) -> None:
        self._interface = interface
        self._clock = clock = interface.engine.clock
        self.queue: dict[LsaKey, Lsa] = {}
        self._ready_at = -inf
        self._pacing_timer = clock.timer(self.flush)
        self._acknowledgements: list[bytes] = []
        self._acknowledgement_timer = clock.timer(self._send_acknowledgements)

    def stop(self) -> None:
        self.queue.clear()
        self._pacing_timer.stop()
        self._acknowledgement_timer.stop()

    def flush(self, paced: bool = True) -> None:
        if not self.queue:
            return
        interface, now = self._interface, self._clock.now
        neighbors = list(interface.neighbors.values())
        peer = neighbors[0].retransmitter if neighbors and not interface.multi_access else None
        gap = peer.congestion if peer else None
        batches = _packed(self.queue.values(), interface.room)
        if paced and (gap or interface.settings.flood_pacing):
            ready = now >= max(self._ready_at, gap.ready_at if gap else -inf)
            batches = islice(batches, int(ready))
            if ready:
                self._ready_at = now + interface.settings.flood_pacing
                if peer:
                    peer.sending()
        addresses = interface.flooding_addresses()
        for batch in list(batches):
            self.send_update(batch, addresses)
            for lsa in batch:
                del self.queue[lsa.key]
            for neighbor in neighbors:
                neighbor.retransmitter.await_acknowledgement(batch)
        if self.queue:
            self._pacing_timer.start_at(max(self._ready_at, gap.ready_at if gap else -inf))

    def send_update(self, lsas: list[Lsa], addresses: list[Address]) -> None:
        now, delay = self._clock.now, ceil(self._interface.settings.transmit_delay)
        update = Update([lsa.encode(now, delay) for lsa in lsas])
        for address in addresses:
            self._interface.send(update, address)

    def send_directly(self, lsas: list[Lsa], neighbor: Neighbor) -> None:
        """An answer, which is neither paced nor sent again."""
        for batch in _packed(lsas, self._interface.room):
            self.send_update(batch, [self._interface.address_of(neighbor)])

    def acknowledge_directly(self, headers: list[bytes], neighbor: Neighbor) -> None:
        self._acknowledge(headers, [self._interface.address_of(neighbor)])

    def acknowledge_later(self, headers: list[bytes]) -> None:
        """Packets that are full go at once."""
        waiting, settings = self._acknowledgements, self._interface.settings
        waiting += headers
        if full := len(waiting) - len(waiting) % self._headers_a_packet():
            self._acknowledge(waiting[:full], self._interface.flooding_addresses())
            del waiting[:full]
        if not self._acknowledgement_timer.running:
            self._acknowledgement_timer.start(min(settings.ack_delay, settings.retransmit / 2))

    def _send_acknowledgements(self) -> None:
        headers, self._acknowledgements = self._acknowledgements, []
        self._acknowledge(headers, self._interface.flooding_addresses())

    def _headers_a_packet(self) -> int:
        return max(self._interface.room // LSA_HEADER_SIZE, 1)

    def _acknowledge(self, headers: list[bytes], addresses: list[Address]) -> None:
        fitting = self._headers_a_packet()
        for start in range(0, len(headers), fitting):
            for address in addresses:
                self._interface.send(Acknowledgement(headers[start : start + fitting]), address)


class Retransmitter:
    """A neighbour's retransmission list. One timer serves all of it."""

    def __init__(self, neighbor: Neighbor) -> None:
        self._neighbor = neighbor
        self._interface = interface = neighbor.interface
        self._settings = settings = interface.settings
        self._clock = clock = interface.engine.clock
        self.unacknowledged: dict[LsaKey, Lsa] = {}
        self.congestion = CongestionGap(settings.congestion, clock.now) if settings.congestion else None
        # Due time, tie-break, the interval waited, and the LSA, which may have been acknowledged since.
        self._due: list[tuple[float, int, float, Lsa]] = []
        self._order = count()
        self._ready_at = -inf
        self._timer = clock.timer(lambda: self._retransmit(_RETRANSMISSION_BURST))

    def clear(self) -> None:
        self.unacknowledged.clear()
        self._due.clear()
        self._timer.stop()

    def await_acknowledgement(self, lsas: list[Lsa]) -> None:
        """Start the wait of those that are on the list. It runs from sending, not from queueing."""
        interval = self._settings.retransmit
        due = self._clock.now + interval
        for lsa in lsas:
            if self.unacknowledged.get(lsa.key) is lsa:
                heapq.heappush(self._due, (due, next(self._order), interval, lsa))
        if self._due and due < self._timer.deadline:
            self._timer.start_at(due)

    def acknowledged(self) -> None:
        """RFC 2328 13.6: an acknowledgement lets another packet of what is overdue go."""
        if not self.unacknowledged:
            self.clear()
        elif self._due and self._due[0][0] < self._clock.now:
            self._retransmit(1)

    def sending(self) -> None:
        if self.congestion:
            unsent = 0 if self._interface.multi_access else len(self._interface.outbox.queue)
            self.congestion.sending(self._clock.now, len(self.unacknowledged) - unsent)

    def _paced_until(self) -> float:
        return max(self._ready_at, self.congestion.ready_at if self.congestion else -inf)

    def _retransmit(self, packets: int) -> None:
        interface, now = self._interface, self._clock.now
        while packets and now >= self._paced_until() and (batch := self._take_due()):
            packets -= 1
            interface.outbox.send_update(batch, [interface.address_of(self._neighbor)])
            interface.engine.context.counters["retransmitted_lsas"] += len(batch)
            self._ready_at = now + self._settings.retransmit_pacing
            self.sending()
        if not self._due:
            return
        at = max(self._due[0][0], self._paced_until())
        self._timer.start_at(at if at > now else now + self._settings.retransmit)

    def _take_due(self) -> list[Lsa]:
        """The LSAs due for retransmission, up to a full packet. Each is rescheduled for its next one."""
        settings, now, due = self._settings, self._clock.now, self._due
        backoff = settings.retransmit_backoff
        room = self._interface.room - UPDATE_SIZE
        batch: list[Lsa] = []
        while due:
            at, _, interval, lsa = due[0]
            if self.unacknowledged.get(lsa.key) is not lsa:
                heapq.heappop(due)
                continue
            room -= lsa.length
            if at > now + (settings.retransmit * _EARLY_SHARE if batch else 0) or (batch and room < 0):
                break
            if backoff:  # RFC 4222 2 (3)
                interval = max(min(interval * backoff.factor, backoff.max), settings.retransmit)
            heapq.heapreplace(due, (now + interval, next(self._order), interval, lsa))
            batch.append(lsa)
        return batch

"""Reliable, ordered and paced delivery on one link (RFC 7868 5.2). Each neighbour has a window of one."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import TYPE_CHECKING

from routerd.core.address import Address
from routerd.core.engine import Context
from routerd.eigrp.composer import Composer, Content
from routerd.eigrp.neighbor import MAX_RTO, Neighbor, Reliable
from routerd.eigrp.packet import CONDITIONAL_RECEIVE, INIT, Laggards, Message, NextMulticast, Opcode, RouteTlv

if TYPE_CHECKING:
    from routerd.eigrp.interface import Link

_BACKOFF = 1.5
_PACING_SLACK = 0.001  # a wait shorter than this is carried over: no timer is that exact
_MAX_QUEUE = 4096  # multicasts that one neighbour may fall behind


def sequence_numbers(first: int) -> Iterator[int]:
    """Sequence numbers wrap to 1, since 0 means "unreliable"."""
    yield from range(first, 2**32)
    while True:
        yield from range(1, 2**32)


def fingerprint(message: Message) -> object:
    """What a retransmission shares with its original. FRR's eigrpd gives one number to different packets."""
    return message.opcode, [tlv for tlv in message.tlvs if isinstance(tlv, RouteTlv)]


class Transport:
    def __init__(self, context: Context, link: Link, composer: Composer, sequences: Iterator[int]) -> None:
        self._context = context
        self._link = link
        self._composer = composer
        self._sequences = sequences
        self._busy_until = -inf
        self._paced_after: Neighbor | None = None
        self.timer = context.clock.timer(self._wake)

    def start_handshake(self, neighbor: Neighbor) -> None:
        neighbor.queue.append(Reliable(Opcode.UPDATE, INIT, next(self._sequences), b""))

    def acknowledge(self, neighbor: Neighbor, ack: int) -> bool:
        """Whether `ack` was for the packet in flight."""
        if not neighbor.queue or neighbor.queue[0].sequence != ack:
            return False
        neighbor.queue.popleft()
        if (
            neighbor.up and neighbor.sent_at is not None
        ):  # both ends send INIT at once, so it measures no round trip
            # From the last transmission: exact after a loss, and too short, never too long, otherwise.
            neighbor.measure(self._context.clock.now - neighbor.sent_at)
        neighbor.sent_at, neighbor.retries = None, 0
        return True

    def accept(self, neighbor: Neighbor, message: Message) -> bool:
        """Whether a sequenced packet is the next one. A duplicate is acknowledged again."""
        if message.flags & CONDITIONAL_RECEIVE:
            announced, neighbor.conditional = neighbor.conditional, None
            if announced not in (0, message.sequence):
                self._context.drop("not_in_conditional_receive")
                return False
        ahead = (message.sequence - neighbor.received) % 2**32
        if ahead >= 2**31:
            self._context.drop("out_of_order")
            return False
        neighbor.ack_due = True
        about = fingerprint(message)
        if not ahead and about == neighbor.received_fingerprint:
            self._context.drop("duplicate")
            return False
        neighbor.received, neighbor.received_fingerprint = message.sequence, about
        return True

    def send_ack(self, neighbor: Neighbor) -> None:
        neighbor.ack_due = False
        self._link.send(neighbor.address, Opcode.HELLO, ack=neighbor.received)

    def send_ready(self) -> None:
        """Send what is ready and pacing allows, and set the timer for the rest."""
        link, now = self._link, self._context.clock.now
        wake_at = inf
        for turn in self._turns():
            if turn is None:
                # If every queue is full the multicast waits for the next acknowledgement.
                ready = any(not neighbor.queue for neighbor in link.adjacent)
            else:
                ready = turn.sent_at is None or turn.retransmit_at <= now
            if not ready:
                continue
            if self._must_wait():
                wake_at = self._busy_until
                break
            if turn is None:
                if content := self._composer.multicast():
                    self._multicast(content)
                    self._paced_after = None
            elif turn.queue or self._enqueue_unicast(turn):
                self._transmit(turn)
                self._paced_after = turn if self._must_wait() else None
        if wake_at == inf:
            for neighbor in link.neighbors.values():
                if neighbor.sent_at is not None:
                    wake_at = min(wake_at, neighbor.retransmit_at)
        if wake_at == inf:
            self.timer.stop()
        else:
            self.timer.start_at(wake_at)

    def _turns(self) -> list[Neighbor | None]:
        """The order in which neighbours are sent to; None stands for the multicast. Whoever used up the
        pacing allowance goes last, so nobody starves."""
        link = self._link
        turns: list[Neighbor | None] = [*link.neighbors.values()]
        if link.updates or link.queries:
            turns.append(None)
        if self._paced_after and self._paced_after in turns:
            first = turns.index(self._paced_after) + 1
            return turns[first:] + turns[:first]
        return turns

    def _wake(self) -> None:
        link, now = self._link, self._context.clock.now
        for neighbor in list(link.neighbors.values()):
            if len(neighbor.queue) > _MAX_QUEUE:
                link.reset(neighbor, "queue limit exceeded")
            elif self._is_out_of_retries(neighbor) and neighbor.retransmit_at <= now:
                link.reset(neighbor, "retry limit exceeded")
        link.dual.flush()

    def _is_out_of_retries(self, neighbor: Neighbor) -> bool:
        return neighbor.sent_at is not None and neighbor.retries >= self._link.settings.retry_limit

    def _must_wait(self) -> bool:
        return self._busy_until > self._context.clock.now + _PACING_SLACK

    def _pace(self, size: int) -> float:
        """RFC 7868 5.2.1. Returns the time that the packet takes of EIGRP's share of the link."""
        link = self._link
        pacing = (
            8 * (size + link.ip_header_size) / (link.interface.config.speed * link.settings.bandwidth_share)
        )
        self._busy_until = max(self._busy_until, self._context.clock.now) + pacing
        return pacing

    def _enqueue_unicast(self, neighbor: Neighbor) -> bool:
        content = self._composer.unicast(neighbor)
        if content:
            neighbor.queue.append(
                Reliable(content.opcode, content.flags, next(self._sequences), content.body)
            )
        return content is not None

    def _transmit(self, neighbor: Neighbor) -> None:
        if self._is_out_of_retries(neighbor):
            return  # the timer is due, and resets it
        pacing = self._send(neighbor.address, neighbor.queue[0], 0, neighbor.received)
        neighbor.ack_due = False
        if neighbor.sent_at is None:
            self._await_ack(neighbor, neighbor.first_timeout(pacing))
        else:
            neighbor.retries += 1
            self._context.counters["retransmissions"] += 1
            self._await_ack(neighbor, min(neighbor.rto * _BACKOFF, MAX_RTO))

    def _multicast(self, content: Content) -> None:
        link = self._link
        packet = Reliable(content.opcode, content.flags, next(self._sequences), content.body)
        laggards = tuple(neighbor.address for neighbor in link.neighbors.values() if neighbor.queue)
        if laggards:
            link.send_hello(Laggards(laggards), NextMulticast(packet.sequence))
        pacing = self._send(link.group, packet, CONDITIONAL_RECEIVE if laggards else 0, 0)
        for neighbor in link.adjacent:
            if not neighbor.queue:
                self._await_ack(neighbor, neighbor.first_timeout(pacing))
            neighbor.queue.append(packet)

    def _send(self, destination: Address, packet: Reliable, flags: int, ack: int) -> float:
        size = self._link.send(
            destination, packet.opcode, packet.flags | flags, packet.sequence, ack, packet.body
        )
        return self._pace(size)

    def _await_ack(self, neighbor: Neighbor, timeout: float) -> None:
        now = self._context.clock.now
        neighbor.sent_at, neighbor.rto, neighbor.retransmit_at = now, timeout, now + timeout

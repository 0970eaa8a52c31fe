"""The echo function (RFC 5880 6.8.5, 6.8.8, 6.8.9): packets to ourselves, through the neighbour."""

from collections.abc import Callable
from struct import Struct

from routerd.bfd.pacer import Pacer
from routerd.bfd.packet import ECHO, HOP_LIMIT
from routerd.core.address import Address
from routerd.core.engine import Context
from routerd.core.messages import Packet

_PAYLOAD = Struct("!4sII")  # mark, discriminator, sequence number
_MARK = bytes(4)  # as a control packet this is version 0, so nobody takes it for one


def read_echo(payload: bytes) -> tuple[int, int] | None:
    """The discriminator and sequence number, if the payload has the form of ours."""
    if len(payload) != _PAYLOAD.size or not payload.startswith(_MARK):
        return None
    return _PAYLOAD.unpack(payload)[1:]


class Echo:
    def __init__(
        self,
        context: Context,
        pacer: Pacer,
        neighbor: tuple[int, Address],
        discriminator: int,
        multiplier: int,
        on_failure: Callable[[], object],
    ) -> None:
        self._context = context
        self._pacer = pacer
        self._interface, self._neighbor = neighbor
        self._discriminator = discriminator
        self._multiplier = multiplier
        self._sent = self._returned = 0
        self._send_due = 0.0
        self._may_postpone = False
        self._send_timer = context.clock.timer(self._send)
        self._detection_timer = context.clock.timer(on_failure)
        self.interval = 0.0  # 0 while no echo is sent

    def set_interval(self, interval: float) -> None:
        if interval == self.interval:
            return
        self.interval = interval
        if interval:
            self._returned = self._sent
            self._detection_timer.start(interval * self._multiplier)
            self._send_due = self._context.clock.now
            self._send_timer.start(0)
        else:
            self._detection_timer.stop()
            self._send_timer.stop()

    def _send(self) -> None:
        context = self._context
        now = context.clock.now
        if now - self._send_due > self.interval and self._may_postpone:  # we were stalled, and sent nothing
            self._may_postpone = False
            context.counters["bfd.detection_postponed"] += 1
            self._detection_timer.start_at(max(self._detection_timer.deadline, now + self.interval))
        self._send_due = self._pacer.next_time(now, self.interval, self._multiplier)
        self._send_timer.start_at(self._send_due)
        interface = context.interfaces[self._interface]
        if not interface.speaks or not interface.addresses:
            return
        destination = interface.addresses[0].address
        # RFC 5881 4: a source outside the link's subnet draws no redirect.
        loopbacks = (each for each in context.interfaces.values() if each.loopback and each.addresses)
        source = next(loopbacks, interface).addresses[0].address
        self._sent += 1
        payload = _PAYLOAD.pack(_MARK, self._discriminator, self._sent & 0xFFFFFFFF)
        context.outputs.append(
            Packet(
                ECHO,
                self._interface,
                source,
                destination,
                payload,
                HOP_LIMIT,
                via=self._neighbor,
                urgent=True,
            )
        )

    def receive(self, sequence: int) -> None:
        number = self._sent - ((self._sent - sequence) & 0xFFFFFFFF)
        if self.interval and number > self._returned:
            self._returned, self._may_postpone = number, True
            self._detection_timer.start(self.interval * self._multiplier)
        else:
            self._context.drop("stale_echo")

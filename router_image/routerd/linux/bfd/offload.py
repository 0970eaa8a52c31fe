"""BFD's control channel, with the steady state taken off the daemon.

A `Repeater` sends the periodic packets. A received packet that repeats the last is steered to a second, quiet
socket, which wakes nobody: it is read before timers fire, and the kernel's timestamp says when it came.
"""

import socket
import struct
import time
from collections.abc import Iterator
from math import inf

from routerd.core.interface import Interface
from routerd.core.messages import Channel, Offload, Packet
from routerd.linux.bfd.repeater import Order, Repeater
from routerd.linux.bfd.repeats import SO_TIMESTAMPNS, RepeatReader, parse
from routerd.linux.sockets import Sockets
from routerd.linux.sys.socketfilter import JUMP_IF_EQUAL, LOAD_WORD, RETURN, Instruction, attach_steering
from routerd.linux.transport import LATE, OffloadLoop

_WORDS = struct.Struct("!6I")  # a control packet
_LISTENER, _QUIET = range(2)  # in the order of binding
_MOST_EXPECTED = 64  # an interface, since a program's size is limited; further sessions wake the daemon


def _steering(expected: list[bytes]) -> Iterator[Instruction]:
    for payload in expected[:_MOST_EXPECTED]:
        for offset, word in zip(range(0, _WORDS.size, 4), _WORDS.unpack_from(payload), strict=True):
            yield LOAD_WORD, 0, 0, offset
            yield JUMP_IF_EQUAL, 0, (_WORDS.size - offset) // 2 - 1, word  # else on to the next payload
        yield RETURN, 0, 0, _QUIET
    yield RETURN, 0, 0, _LISTENER


class OffloadedSockets(Sockets):
    loop: OffloadLoop

    def __init__(self, loop: OffloadLoop, channel: Channel) -> None:
        super().__init__(loop, channel)
        self.repeater = Repeater()
        self._reader = RepeatReader()
        self._quiet: dict[int, socket.socket] = {}
        self._offloads: dict[tuple[int, int], Offload] = {}  # by interface and session
        self._clock_offset = -inf  # of the router's clock from the wall clock, at the last reading
        loop.watch(self.repeater.socket.fileno(), self._hear_repeater)

    def interface_changed(self, interface: Interface) -> None:
        super().interface_changed(interface)
        index = interface.index
        if index not in self._quiet:
            # Only now that it is bound, so that a port which another daemon holds is still refused.
            self._listeners[index].setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            self._quiet[index] = self._bind(index, self.channel.port, socket.SO_REUSEPORT, SO_TIMESTAMPNS)
            self._steer(index)

    def interface_removed(self, index: int) -> None:
        super().interface_removed(index)
        if index in self._quiet:
            self._quiet.pop(index).close()

    def close(self) -> None:
        self.repeater.close()
        super().close()

    def offload(self, new: Offload) -> None:
        key = (new.interface, new.session)
        old = self._offloads.pop(key, None) or Offload(*key)
        if new.packet or new.expected:
            self._offloads[key] = new
        if (new.packet, new.interval) != (old.packet, old.interval):
            self._instruct_repeater(new)
        if new.expected != old.expected and new.interface in self._quiet:
            self._steer(new.interface)

    def _steer(self, index: int) -> None:
        mine = [each.expected for each in self._offloads.values() if each.interface == index]
        attach_steering(self._quiet[index], _steering([payload for payload in mine if payload]))

    # Sending

    def _is_lent(self, index: int, port: int) -> bool:
        packets = (each.packet for each in self._offloads.values() if each.interface == index)
        return any(packet and packet.source_port == port for packet in packets)

    def _instruct_repeater(self, new: Offload) -> None:
        loop, packet = self.loop, new.packet
        try:
            path = self._path(packet) if packet and new.interface in self._listeners else None
        except OSError as error:
            loop.count_unsent(error.errno or 0)
            path = None
        try:
            if packet and path:
                last_sent = time.monotonic() - (loop.now() - new.last_sent) / loop.speedup
                order = Order(packet.payload, path[1], new.interval / loop.speedup, new.multiplier, last_sent)
                self.repeater.order(new.session, order, path[0])
            else:
                self.repeater.cancel(new.session)
        except OSError:
            self.repeater.kill()  # which `_hear_repeater` then finds

    def _hear_repeater(self) -> None:
        try:
            late, errors = self.repeater.read_report()
        except OSError:
            self.loop.unwatch(self.repeater.socket.fileno())
            self.loop.give_up("the process that sends BFD's packets has died or hangs")
            return
        for number in errors:
            self.loop.count_unsent(number)
        if late > LATE:
            self.loop.repeater_was_late(late)

    # Receiving

    def _read(self, sock: socket.socket, index: int, port: int) -> None:
        """Read the repeats first: they are older than a packet that differs, and must not undo it."""
        for packet in self._read_quiet(index, self._offset()):
            self.loop.deliver(packet)
        super()._read(sock, index, port)

    def read_repeats(self) -> list[Packet]:
        offset = self._offset(remember=True)
        return [packet for index in self._quiet for packet in self._read_quiet(index, offset)]

    def _offset(self, remember: bool = False) -> float:
        """What to add to a kernel timestamp, which is by the wall clock, to get the router's time. If the
        wall clock was set since the last reading, no packet may seem older than it is."""
        wall = time.time()
        before, offset = self._clock_offset, self.loop.now() - wall * self.loop.speedup
        if remember:
            self._clock_offset = offset
        return max(before, offset)

    def _read_quiet(self, index: int, offset: float) -> Iterator[Packet]:
        """Of packets that are alike, only the last."""
        count, latest = self._reader.read(self._quiet[index])
        self.loop.counters["received"] += count - len(latest)
        for kind, timestamp in latest.items():
            if packet := self._packet(index, *parse(kind, self._family)):
                packet.arrived = offset + timestamp * self.loop.speedup
                yield packet

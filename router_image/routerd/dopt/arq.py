"""Persistent ARQ towards one neighbour, for one session: updates arrive once each, and in order."""

import zlib
from abc import ABC, abstractmethod
from random import Random
from typing import NamedTuple

from routerd.core.address import Prefix
from routerd.dopt.packet import THESIS_ACK_NUMBERS, THESIS_NUMBERS, UPDATE_ROOM, Header, Operation, Update

_NUMBERS = 1 << 32
_LARGEST_WINDOW = 1024


class Load(NamedTuple):
    """The fields of a `Header` that are the ARQ's, in its order."""

    number: int
    updates: tuple[Update, ...]
    ack: int
    acked: Prefix | None = None
    digest: int = 0


NO_LOAD = Load(0, (), 0)


class Outbox:
    """What the neighbour has yet to be told. Newer news of a prefix replaces older news that still waits."""

    def __init__(self) -> None:
        self.told: dict[Prefix, Update] = {}
        self._routes: dict[Prefix, Update] = {}
        self._requests: dict[Prefix, Update] = {}

    def __len__(self) -> int:
        return len(self._routes) + len(self._requests)

    def announce(self, prefix: Prefix, route: Update | None) -> None:
        if self.told.get(prefix) == route:
            self._routes.pop(prefix, None)
        else:
            self._routes[prefix] = route or Update(Operation.WITHDRAW, prefix)

    def request(self, prefix: Prefix, sequence: int) -> None:
        self._requests[prefix] = Update(Operation.REQUEST, prefix, sequence)

    def cancel_request(self, prefix: Prefix) -> None:
        self._requests.pop(prefix, None)

    def take(self) -> Update:
        waiting = self._routes or self._requests
        update = waiting.pop(next(iter(waiting)))
        if update.operation is Operation.ADD:
            self.told[update.prefix] = update
        elif update.operation is Operation.WITHDRAW:
            del self.told[update.prefix]
        return update


class Arq(ABC):
    def __init__(self, window: int) -> None:
        self.outbox = Outbox()
        self.in_flight: list[Update] = []
        self.acknowledged = 0  # how many updates were, in all
        self._window = window
        self._sent = 0  # how many of those in flight have left in a packet of our own

    def load(self) -> None:
        while len(self.in_flight) < self._window and self.outbox:
            self.in_flight.append(self.outbox.take())

    def rewind(self) -> None:
        self._sent = 0

    def take_unsent(self) -> list[Load]:
        loads = []
        while self._sent < len(self.in_flight):
            loads.append(self.fill(self._sent))
            self._sent += len(loads[-1].updates)
        return loads

    def _acknowledge(self, count: int) -> None:
        del self.in_flight[:count]
        self.acknowledged += count
        self._sent = max(0, self._sent - count)

    @abstractmethod
    def fill(self, start: int) -> Load:
        """The acknowledgement, and the updates in flight from `start` on that fit."""

    @abstractmethod
    def load_for_data(self, shared: bool) -> Load:
        """What data is to carry."""

    def end_turn(self, random: Random) -> None:  # noqa: B027
        """Data has carried the same header for a while: move on to other updates, if there are more."""

    @abstractmethod
    def receive(self, header: Header) -> list[Update] | None:
        """The updates to act on. None if the header does not fit this session's state."""


class StopAndWait(Arq):
    """The thesis's: an update is repeated until the acknowledgement names its network.

    Its numbers are short, so a very late duplicate can pass for the next update. The two ends then disagree
    on the number, the update or the digest; no header fits any more, and the dead time ends the session.
    """

    def __init__(self) -> None:
        super().__init__(window=1)
        self._accepted = 0
        self._last: Update | None = None
        self._sent_digest = self._accepted_digest = 0

    def fill(self, start: int) -> Load:
        # With an update in flight there is no header without it: the thesis repeats it in every packet.
        return Load(
            number=(self.acknowledged + len(self.in_flight)) % THESIS_NUMBERS,
            updates=tuple(self.in_flight),
            ack=self._accepted % THESIS_ACK_NUMBERS,
            acked=self._last.prefix if self._last else None,
            digest=self._sent_digest,
        )

    def load_for_data(self, shared: bool) -> Load:
        # An update leaves no room to say whom it is for.
        return NO_LOAD if shared else self.fill(0)

    def receive(self, header: Header) -> list[Update] | None:
        ahead = (header.number - self._accepted) % THESIS_NUMBERS
        fresh = []
        if not header.updates:
            if ahead or header.digest != self._accepted_digest:
                return None
        elif ahead == 1:
            fresh = [header.updates[0]]
            self._accepted += 1
            self._last = fresh[0]
            self._accepted_digest = _digest(fresh[0], self._accepted_digest)
        elif ahead or header.updates[0] != self._last:
            return None
        awaited = (self.acknowledged + 1) % THESIS_ACK_NUMBERS
        if self.in_flight and (header.acked, header.ack) == (self.in_flight[0].prefix, awaited):
            self._sent_digest = _digest(self.in_flight[0], self._sent_digest)
            self._acknowledge(1)
        return fresh


def _digest(update: Update, so_far: int) -> int:
    network, length = update.prefix
    return zlib.crc32(network + bytes((length, update.operation, update.cost)), so_far)


class SlidingWindow(Arq):
    """Numbered updates, a cumulative acknowledgement, and a buffer for what arrives early."""

    def __init__(self, window: int) -> None:
        super().__init__(window)
        self._expected = 0
        self._early: dict[int, Update] = {}
        self._turn = 0  # the number of the first update in the header on data

    def _fitting(self, start: int) -> int:
        """Where the run of updates that fills one header from `start` ends."""
        room = UPDATE_ROOM
        for end in range(start, len(self.in_flight)):
            room -= self.in_flight[end].size
            if room < 0:
                return end
        return len(self.in_flight)

    def fill(self, start: int) -> Load:
        return Load(
            number=(self.acknowledged + start) % _NUMBERS,
            updates=tuple(self.in_flight[start : self._fitting(start)]) if self.in_flight else (),
            ack=self._expected % _NUMBERS,
        )

    def _turn_start(self) -> int:
        start = self._turn - self.acknowledged
        return start if 0 < start < len(self.in_flight) and self._fitting(0) < len(self.in_flight) else 0

    def load_for_data(self, shared: bool) -> Load:
        return self.fill(self._turn_start())

    def end_turn(self, random: Random) -> None:
        # A full queue admits packets at fixed intervals, and could always drop the same turn's header.
        # Prolonging a turn now and then prevents that.
        if self.in_flight and random.random() < 0.875:
            end = self._fitting(self._turn_start())
            self._turn = self.acknowledged + (end if end < len(self.in_flight) else 0)

    def receive(self, header: Header) -> list[Update] | None:
        if not header.updates and header.ack == self.acknowledged and header.number == self._expected:
            return []
        newly_acknowledged = _distance(header.ack, self.acknowledged)
        ahead = _distance(header.number, self._expected)
        if newly_acknowledged > len(self.in_flight) or ahead + len(header.updates) > _LARGEST_WINDOW:
            return None
        if newly_acknowledged > 0:
            self._acknowledge(newly_acknowledged)
        for offset, update in enumerate(header.updates, ahead):
            if offset >= 0:
                self._early[self._expected + offset] = update
        fresh = []
        while self._expected in self._early:
            fresh.append(self._early.pop(self._expected))
            self._expected += 1
        return fresh


def _distance(number: int, reference: int) -> int:
    return (number - reference + _NUMBERS // 2) % _NUMBERS - _NUMBERS // 2

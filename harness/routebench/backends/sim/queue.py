"""A token bucket and its drop-tail queue. Data is a fluid in it; other packets are counted one by one."""

from collections import deque
from math import inf
from random import Random

from routebench.backends.sim.arrivals import chance_of_room
from routebench.model.plan import Queue

ETHERNET_HEADER = 14


class Bottleneck:
    """Sizes and rates are in bytes of Ethernet frames."""

    def __init__(self, queue: Queue, rate: float | None, mtu: int, priority: bool, random: Random) -> None:
        self._queue = queue
        self._priority = priority
        self._random = random
        self._burst = mtu + ETHERNET_HEADER
        self.rate = rate / 8 if rate else inf
        self._backlog = float(-self._burst)  # below zero: unspent tokens
        self._updated = 0.0
        self._waiting: deque[tuple[float, int]] = deque()  # all but data: when each leaves, and its size
        self._waiting_bytes = 0
        self._inflow = 0.0
        self._data_size = float(self._burst)
        self._idle_gaps = 1.0
        self._full_until = 0.0

    def set_rate(self, now: float, rate: float | None) -> None:
        self._advance(now)
        self.rate = rate / 8 if rate else inf

    def set_mtu(self, mtu: int) -> None:
        self._burst = mtu + ETHERNET_HEADER

    def set_inflow(self, now: float, bytes_a_second: float, size: float, idle_gaps: float) -> None:
        """`idle_gaps` is that of `arrivals.idle_gaps`."""
        self._advance(now)
        self._inflow = bytes_a_second
        if bytes_a_second:
            self._data_size = size
            self._idle_gaps = idle_gaps

    def _data_room(self) -> float:
        """The bytes of data that fit beside the routing and probe packets in the queue."""
        if self._queue.unit == "packets":
            return max(self._queue.length - len(self._waiting), 0) * self._data_size
        return max(self._queue.length - self._waiting_bytes, 0) // self._data_size * self._data_size

    def _advance(self, now: float) -> None:
        while self._waiting and self._waiting[0][0] <= now:
            self._waiting_bytes -= self._waiting.popleft()[1]
        if self.rate == inf:
            self._backlog = -self._burst
        else:
            grown = self._backlog + (self._inflow - self.rate) * (now - self._updated)
            self._backlog = max(min(grown, self._data_room() + self._waiting_bytes), -self._burst)
        self._updated = now

    def data_delay(self, now: float) -> float:
        """How long a data packet that gets in now waits."""
        self._advance(now)
        return max(self._backlog, 0.0) / self.rate

    def offer(self, now: float, size: int, is_control: bool) -> float | None:
        """How long a routing or probe packet waits, or None if the queue drops it."""
        if self.rate == inf:
            return 0.0
        self._advance(now)
        own_class = is_control and self._priority
        data = 0.0 if own_class else max(self._backlog - self._waiting_bytes, 0.0)
        if self._queue.unit == "packets":
            fits = len(self._waiting) + data / self._data_size + 1 <= self._queue.length + 1e-9
        else:
            fits = self._waiting_bytes + data + size <= self._queue.length
        if not fits and (data < self._data_size or not self._wins_a_freed_place(now)):
            return None
        ahead = self._backlog if fits else self._backlog - self._data_size
        self._backlog += size
        wait = max((min(ahead, self._waiting_bytes) if own_class else ahead) + size, 0.0) / self.rate
        if wait:
            self._waiting.append((now + wait, size))
            self._waiting_bytes += size
        return wait

    def _wins_a_freed_place(self, now: float) -> bool:
        """A full queue has room only between a departure and the next data packet."""
        if self._inflow <= self.rate or now < self._full_until:
            return False
        # Whether it wins or not, the packets right behind it find the queue full.
        self._full_until = now + self._data_size / self._inflow * self._idle_gaps
        return self._random.random() < chance_of_room(self._inflow / self.rate, self._idle_gaps)

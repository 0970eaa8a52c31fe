"""A port's rate limit and its queue on the virtual clock, where tbf's timers are of no use.

It does what shaping.py asks of tbf: the same burst, the same queue, and the same class for routing packets.
"""

from collections import deque
from math import inf
from typing import NamedTuple

from routebench.kernel.network.shaping import ANY_ETHERTYPE, BURST_S, CONTROL_FRAMES, ETHERNET_HEADER
from routebench.model.plan import Queue

_ETHERTYPE = slice(12, 14)


class Shape(NamedTuple):
    rate: float  # bit/s
    mtu: int
    queue: Queue
    control_priority: bool


def _is_control(frame: bytes) -> bool:
    ethertype = int.from_bytes(frame[_ETHERTYPE])
    return any(
        kind in (ethertype, ANY_ETHERTYPE)
        and int.from_bytes(frame[ETHERNET_HEADER + offset :][:4]) & mask == value
        for kind, mask, value, offset in CONTROL_FRAMES
    )


class Bucket:
    def __init__(self, shape: Shape, now: float) -> None:
        self._queues: tuple[deque[bytes], deque[bytes]] = (deque(), deque())  # the first is served first
        self._bytes = [0, 0]
        self.reshape(shape, now)

    def reshape(self, shape: Shape, now: float) -> None:
        """What is queued stays, and the bucket is filled, as tbf's is."""
        self.shape = shape
        self._byte_s = 8 / shape.rate
        self._depth_s = (shape.mtu + ETHERNET_HEADER) * self._byte_s + BURST_S
        self._empty_at = now - self._depth_s  # since when tokens have gathered
        self._latest = now

    @property
    def due(self) -> float:
        """When the next frame leaves."""
        queue = self._queues[0] or self._queues[1]
        return max(self._latest, self._empty_at + len(queue[0]) * self._byte_s) if queue else inf

    def offer(self, now: float, frame: bytes) -> None:
        """First `take` all that was due by `now`. A frame that finds its queue full is lost."""
        place = int(not (self.shape.control_priority and _is_control(frame)))
        queue, limit = self._queues[place], self.shape.queue
        if (len(queue) + 1 if limit.unit == "packets" else self._bytes[place] + len(frame)) <= limit.length:
            queue.append(frame)
            self._bytes[place] += len(frame)
            self._latest = max(self._latest, now)

    def take(self) -> bytes:
        leaves, place = self.due, int(not self._queues[0])
        frame = self._queues[place].popleft()
        self._bytes[place] -= len(frame)
        self._empty_at = max(self._empty_at, leaves - self._depth_s) + len(frame) * self._byte_s
        self._latest = leaves
        return frame

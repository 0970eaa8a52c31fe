"""A link's load and loss: measuring them, when to flood them (B.1), and their LSA (A)."""

import struct
from math import inf, sqrt
from typing import NamedTuple

from routerd.core.messages import LinkCounters

Segment = tuple[int, int]  # a link in one direction: its router, and the Link Data of the router-LSA

_BODY = struct.Struct("!4BIIIHHIHH")
_FORMAT = (1, 1, 1)  # version; it refers to a router-LSA; packing method
_UNITY = 0x10000
_K, _MOST_COMPENSATION = 10, 3  # C.2
# Flood when the load, its relative change and the samples since the last flood pass any one row.
_REFLOOD = (
    *((1.00, 0.05, 2), (1.00, 0.02, 4), (1.00, 0.01, 6), (1.00, -inf, 12)),
    *((0.90, 0.05, 4), (0.90, 0.02, 16), (0.90, 0.01, 32), (0.90, -inf, 40)),
    *((0.70, 0.10, 4), (0.70, 0.05, 8), (0.70, 0.02, 32), (0.70, -inf, 60)),
    *((0.50, 0.10, 4), (0.50, 0.05, 20), (0.25, 0.25, 8), (0.25, -inf, 80)),
)


class Load(NamedTuple):
    """Of one direction."""

    capacity: float  # bit/s
    used: float = 0.0  # of the capacity
    loss: float = 0.0  # of the packets

    @property
    def equivalent(self) -> float:
        """2.3: of two full links, the one that loses more is the more loaded."""
        return self.used * min(max(_K * sqrt(self.loss), 1), _MOST_COMPENSATION)

    def after(self, capacity: float, sent: float, loss: float) -> "Load":
        """The next sample is believed sooner when it rises than when it falls."""
        if sent > 1:  # the limit lies beyond the interface, where its counters do not see the drops
            sent, loss = 1.0, 1 - (1 - loss) / sent
        return Load(capacity, self.used + (sent - self.used) / (2 if sent > self.used else 8), loss)


class Report(NamedTuple):
    link_data: int
    inward: Load
    outward: Load


def encode(router_lsa_id: int, report: Report) -> bytes:
    loads = report.inward, report.outward
    kilobits = [max(int(load.capacity / 1000), 1) for load in loads]
    scale = max(max(kilobits).bit_length() - 32, 0)
    fields = [
        field
        for load, capacity in zip(loads, kilobits, strict=True)
        for field in (capacity >> scale, *(min(int(part * _UNITY), _UNITY - 1) for part in load[1:]))
    ]
    return _BODY.pack(*_FORMAT, scale, router_lsa_id, report.link_data, *fields)


def decode(data: bytes) -> Report | None:
    """None for a format that we do not know, which is flooded but ignored."""
    if len(data) != _BODY.size or tuple(data[:3]) != _FORMAT:
        return None
    scale, _, link_data, *fields = _BODY.unpack(data)[3:]
    inward, outward = (
        Load(1000.0 * (max(kilobits, 1) << scale), used / _UNITY, loss / _UNITY)
        for kilobits, used, loss in (fields[:3], fields[3:])
    )
    return Report(link_data, inward, outward)


def _change(new: float, old: float) -> float:
    return abs(new - old) / old if old else inf if new else 0.0


class Meter:
    """One of this router's links."""

    def __init__(self, now: float, counters: LinkCounters) -> None:
        self._read_at, self._counters = now, counters
        self.inward = self.outward = Load(0.0)
        self._flooded: tuple[float, float] | None = None  # the equivalent loads, in and out
        self._samples_since = 0

    def sample(self, now: float, counters: LinkCounters, capacity: float) -> bool:
        """Whether the load is to be flooded now."""
        received, sent, packets, drops = (
            new - old for new, old in zip(counters, self._counters, strict=True)
        )
        room = capacity / 8 * (now - self._read_at)
        self._read_at, self._counters = now, counters
        if room <= 0 or min(received, sent, packets, drops) < 0:  # a new queue counts from zero
            return False
        # The far end's capacity is not known, so what arrives says nothing of loss.
        self.inward = self.inward.after(capacity, min(received / room, 1.0), 0.0)
        self.outward = self.outward.after(capacity, sent / room, drops / (packets + drops) if drops else 0.0)
        self._samples_since += 1
        loads = self.inward.equivalent, self.outward.equivalent
        if self._flooded:
            load, change = max(*loads, *self._flooded), max(map(_change, loads, self._flooded))
            if not any(load > a and change > b and self._samples_since >= c for a, b, c in _REFLOOD):
                return False
        self._flooded, self._samples_since = loads, 0
        return True

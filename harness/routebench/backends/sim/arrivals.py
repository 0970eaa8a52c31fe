"""How data arrives at a full queue, and so how often it has room. docs/backends.md has the argument."""

from collections.abc import Sequence
from functools import lru_cache
from math import exp, prod
from typing import NamedTuple

_STEPS = 64
_LONGEST_WAIT_GAPS = 8
_ROUNDS = 40


class Arrivals(NamedTuple):
    """Evenly spaced slots, of which a random share holds a packet: all in an even flow, next to none in a
    Poisson one."""

    rate: float  # packets a second
    evenness: float  # that share

    def silent_for(self, seconds: float) -> float:
        """The chance that nothing comes this long after a random moment."""
        if self.evenness < 1e-6:
            return exp(-self.rate * seconds)
        slots, part = divmod(seconds * self.rate / self.evenness, 1)
        return float((1 - self.evenness) ** slots * (1 - self.evenness * part))


def evenness_of_streams(taken: int, streams: int) -> float:
    """An even flow takes turns on `streams` streams, and `taken` of them pass here. Returns the
    `Arrivals.evenness` that gives the same mean wait as they do."""
    return (2 * streams + taken * (taken - 1)) / (streams * (taken + 1))


def idle_gaps(sources: Sequence[Arrivals]) -> float:
    """The mean wait from a random moment to the next packet, in mean gaps: 1/2 if even, 1 if Poisson."""
    if len(sources) == 1:
        return 1 - sources[0].evenness / 2
    rate = sum(source.rate for source in sources)
    step = _LONGEST_WAIT_GAPS / _STEPS
    waits = ((number + 0.5) * step / rate for number in range(_STEPS))
    return step * sum(prod(source.silent_for(wait) for source in sources) for wait in waits)


@lru_cache(maxsize=4096)
def chance_of_room(overload: float, idle_gaps: float) -> float:
    """The chance that an overloaded queue has room at a random moment. With Poisson data it is 1/overload.
    More even data refills each freed place sooner, so the chance is lower."""
    evenness = max(2 * (1 - idle_gaps), 1e-6)
    not_full = 0.0  # at a departure; the least root, as for the delay in a G/M/1 queue
    for _ in range(_ROUNDS):
        not_full = (1 - evenness * (1 - not_full)) ** (overload / evenness)
    return (1 - (1 - not_full) * (1 - idle_gaps)) / overload

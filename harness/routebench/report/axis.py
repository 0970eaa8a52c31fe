"""Where a value lies along an axis, and which values are written there."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor, isfinite, log10

_LOG_SPAN = 300  # values further apart than this need a logarithmic axis
_MOST_DECADES = 6
_ZERO_DECADES = 1.0  # on a logarithmic axis, the room between zero and the first power of ten


@dataclass(frozen=True)
class Axis:
    """It begins at zero. A logarithmic one is linear below `first_decade`, so that zero has a place."""

    top: float
    words: Callable[[float], str]
    first_decade: float | None = None

    @classmethod
    def around(cls, values: Iterable[float], reach: Iterable[float], words: Callable[[float], str]) -> "Axis":
        """`values` choose the kind of axis. It also has room for `reach`, the ends of their intervals."""
        positive = [value for value in values if 0 < value < float("inf")]
        top = max(filter(isfinite, [0.0, *positive, *reach])) or 1.0
        if not positive or max(positive) / min(positive) <= _LOG_SPAN:
            return cls(top, words)
        return cls(top, words, 10 ** floor(log10(max(min(positive), top / 10**_MOST_DECADES))))

    @property
    def is_logarithmic(self) -> bool:
        return self.first_decade is not None

    def _distance(self, value: float) -> float:
        if self.first_decade is None:
            return value
        times = value / self.first_decade
        return _ZERO_DECADES * times if times < 1 else _ZERO_DECADES + log10(times)

    def share(self, value: float) -> float:
        """From 0 to 1."""
        return min(self._distance(value) / self._distance(self.top), 1.0)

    def _choices(self) -> Iterable[list[float]]:
        """Sets of ticks, the densest first."""
        if self.first_decade is None:
            power = 10 ** floor(log10(self.top / 10))
            for step in (power * times for times in (2, 5, 10, 20, 50, 100)):
                yield [step * count for count in range(floor(self.top / step + 1e-9) + 1)]
        else:
            decades = range(ceil(log10(self.top / self.first_decade) + 1e-9))
            for stride in (1, 2, 3):
                yield [0.0, *(self.first_decade * 10**each for each in decades[stride - 1 :: stride])]

    def ticks(self, length: float, room: Callable[[str], float]) -> list[tuple[float, str]]:
        """Pixels from the start, and words: as many as fit when each takes its `room`."""
        for values in self._choices():
            ticks = [(self.share(value) * length, self.words(value)) for value in values]
            pairs = pairwise(ticks)
            if all(far - near >= (room(one) + room(other)) / 2 for (near, one), (far, other) in pairs):
                return ticks
        return [(0.0, self.words(0.0))]

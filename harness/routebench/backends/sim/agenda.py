"""Virtual time: calls in the order of their times, and in the order of booking at one time."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any

_MOST_CALLS_AT_ONE_INSTANT = 5_000_000


class Agenda:
    def __init__(self) -> None:
        self.now = 0.0
        self._heap: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._booked = 0

    def at(self, time: float, call: Callable[..., object], *arguments: Any) -> None:
        self._booked += 1
        heappush(self._heap, (time, self._booked, call, arguments))

    def run_until(self, end: float) -> None:
        heap = self._heap
        calls_at_this_instant = 0
        while heap and heap[0][0] <= end:
            time, _, call, arguments = heappop(heap)
            if time > self.now:
                self.now = time
                calls_at_this_instant = 0
            elif (calls_at_this_instant := calls_at_this_instant + 1) > _MOST_CALLS_AT_ONE_INSTANT:
                raise RuntimeError(f"time stands still at {time} s: a timer restarts itself with no delay")
            call(*arguments)
        self.now = max(self.now, end)

"""One heap of timers a router, so that its driver waits for a single deadline."""

from __future__ import annotations

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from math import inf

_SPARE_ENTRIES = 32


class Timer:
    """One shot, and restartable. Postponing it, as every hello does to a dead timer, costs no heap work."""

    __slots__ = ("_clock", "_entry", "callback", "deadline", "periodic")

    def __init__(self, clock: Clock, callback: Callable[[], object], periodic: bool = False) -> None:
        self._clock = clock
        self.periodic = periodic
        self._entry: tuple[float, int, Timer] | None = None
        self.callback = callback
        self.deadline = inf

    @property
    def running(self) -> bool:
        return self.deadline != inf

    def start(self, delay: float) -> None:
        self.start_at(self._clock.now + delay)

    def start_at(self, deadline: float) -> None:
        now = self._clock.now
        self.deadline = deadline = deadline if deadline > now else now
        if self._entry is None or deadline < self._entry[0]:
            self._clock._push(self)

    def stop(self) -> None:
        self.deadline = inf


class Clock:
    """Holds the time that the driver last gave."""

    def __init__(self) -> None:
        self.now = 0.0
        self._heap: list[tuple[float, int, Timer]] = []
        self._pushed = 0
        self._sweep_above = _SPARE_ENTRIES

    def timer(self, callback: Callable[[], object], periodic: bool = False) -> Timer:
        """`periodic` marks the timer of a hello or a regular update, which does no harm by coming early."""
        return Timer(self, callback, periodic)

    def hurry_periodic(self) -> None:
        for timer in [timer for _, _, timer in self._heap if timer.periodic and timer.running]:
            timer.start(0)

    def _push(self, timer: Timer) -> None:
        self._pushed += 1
        timer._entry = entry = (timer.deadline, self._pushed, timer)
        heappush(self._heap, entry)
        if len(self._heap) > self._sweep_above:
            self._sweep()

    def _sweep(self) -> None:
        """Remove stopped timers from the heap. Each entry keeps its owner alive until its old deadline,
        which a neighbour may set hours ahead, so a neighbour that comes and goes would fill the memory."""
        heap = self._heap
        for _, _, timer in heap:
            if timer.deadline == inf:
                timer._entry = None
        heap[:] = [entry for entry in heap if entry[2]._entry is entry]
        heapify(heap)
        self._sweep_above = 2 * len(heap) + _SPARE_ENTRIES

    def next_deadline(self) -> float:
        """`inf` when no timer runs."""
        heap = self._heap
        while heap:
            entry = heap[0]
            timer = entry[2]
            if timer._entry is entry and timer.deadline == entry[0]:
                return entry[0]
            heappop(heap)
            if timer._entry is entry:
                timer._entry = None
                if timer.deadline != inf:
                    self._push(timer)
        return inf

    def expire(self, due_by: float | None = None) -> None:
        """Fire the timers that are due. One that they start waits for the next call, even with no delay,
        so the driver sends a flood before the computation that follows it."""
        due = []
        due_by = self.now if due_by is None else due_by
        while self.next_deadline() <= due_by:
            deadline, _, timer = heappop(self._heap)
            timer._entry = None
            due.append((deadline, timer))
        for deadline, timer in due:
            if timer.deadline == deadline:  # not stopped or restarted by an earlier one
                timer.deadline = inf
                timer.callback()

"""When a computation runs, once there is news. One with no delay still waits for the flood to leave."""

from collections.abc import Callable
from math import floor, inf

from routerd.core.timers import Clock
from routerd.ospf.routing.graph import NO_EDGES, Graph
from routerd.ospf.routing.settings import Settings


class Immediate:
    """RFC 2328 as written. The other schedules change `_due`."""

    def __init__(self, clock: Clock, settings: Settings, compute: Callable[[], object]) -> None:
        self._clock = clock
        self._parameter = settings.parameter
        self._compute = compute
        self._timer = clock.timer(self._run)
        self._last_run = -inf
        self._last_news = -inf

    def links_reported(self, graph: Graph, reporter: int, targets: list[int]) -> None:
        """An LSA has changed the reporter's links to these vertices."""

    def neighbor_lost(self) -> None:
        """The news that follows is this router's own."""

    def news(self) -> None:
        now = self._clock.now
        due = self._due(now)
        self._last_news = now
        if due < self._timer.deadline:
            self._timer.start_at(due)

    def cancel(self) -> None:
        self._timer.stop()

    def _due(self, now: float) -> float:
        """Asked for each piece of news. A computation that is already planned is never put off."""
        return now

    def _run(self) -> None:
        self._last_run = self._clock.now
        self._compute()


class Periodic(Immediate):
    """On a fixed beat, which starts with the first news. A beat without news is skipped."""

    _first_news: float | None = None

    def _due(self, now: float) -> float:
        if self._first_news is None:
            self._first_news = now
        interval = self._parameter("interval")
        return self._first_news + (floor((now - self._first_news) / interval + 1e-9) + 1) * interval


class FixedHold(Immediate):
    def _due(self, now: float) -> float:
        return max(now + self._parameter("delay"), self._last_run + self._parameter("hold"))


class Exponential(Immediate):
    """Cisco's throttle: news during a hold doubles the next; quiet for twice `max_hold` resets it."""

    _hold = 0.0

    def _due(self, now: float) -> float:
        if self._timer.running:
            return inf
        longest = self._parameter("max_hold")
        if now - self._last_news >= 2 * longest:
            self._hold = self._parameter("hold")
        held_until = self._last_run + self._hold
        if now < held_until:
            self._hold = min(2 * self._hold, longest)
        return max(now + self._parameter("delay"), held_until)


class RapidRuns(Immediate):
    """Juniper's: a few runs in quick succession, then one each hold, until a hold passes without news."""

    _runs = 0

    def _due(self, now: float) -> float:
        if self._timer.running:
            return inf
        held_until = self._last_run + self._parameter("hold")
        self._runs = 1 if now >= held_until else self._runs + 1
        return now + self._parameter("delay") if self._runs <= self._parameter("rapid_runs") else held_until


class BackOff(Immediate):
    """RFC 8405 5.4. Its state follows from two times, so the learn and hold-down timers need not run."""

    _quiet_ended = -inf

    def _due(self, now: float) -> float:
        if now - self._last_news >= self._parameter("hold"):
            self._quiet_ended = now
            delay = "delay"
        else:
            delay = "short_delay" if now - self._quiet_ended < self._parameter("learn") else "long_delay"
        return inf if self._timer.running else now + self._parameter(delay)


class Correlation(Immediate):
    """Runs at once, unless several routers report on the same vertex, which is then probably going down or
    coming up: waits for its other neighbours to say so too, for `hold` at most."""

    def __init__(self, clock: Clock, settings: Settings, compute: Callable[[], object]) -> None:
        super().__init__(clock, settings, compute)
        self._suspects: set[tuple[Graph, int]] = set()
        self._urgent = False

    def links_reported(self, graph: Graph, reporter: int, targets: list[int]) -> None:
        for target in targets:
            if graph.declares(target, reporter):  # or else the link was, and stays, unusable
                confirmed, unconfirmed = _confirmations(graph, target)
                reports = confirmed if graph.declares(reporter, target) else unconfirmed
                if reports > 1 and confirmed and unconfirmed:
                    self._suspects.add((graph, target))
                else:
                    self._urgent = True
        self._suspects = {suspect for suspect in self._suspects if all(_confirmations(*suspect))}
        if self._timer.running and not self._suspects:
            self._timer.start(0)

    def neighbor_lost(self) -> None:
        self._urgent = True

    def _due(self, now: float) -> float:
        return now + self._parameter("hold") if self._suspects and not self._urgent else now

    def _run(self) -> None:
        self._suspects.clear()
        self._urgent = False
        super()._run()


def _confirmations(graph: Graph, vertex: int) -> tuple[int, int]:
    """How many of the links that it declares are declared by the other end too, and how many are not."""
    declared = graph.declared.get(vertex, NO_EDGES)
    confirmed = sum(graph.declares(other, vertex) for other in declared)
    return confirmed, len(declared) - confirmed


SCHEDULES: dict[str, type[Immediate]] = {
    "immediate": Immediate,
    "periodic": Periodic,
    "hold": FixedHold,
    "exponential": Exponential,
    "rapid": RapidRuns,
    "rfc8405": BackOff,
    "correlation": Correlation,
}

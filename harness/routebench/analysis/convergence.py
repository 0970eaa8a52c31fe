"""What follows each event: its convergence, and the phases of that. docs/metrics.md defines them."""

from dataclasses import dataclass, field
from math import inf

from routebench.analysis.pairs import PairTally
from routebench.record.reader import Record

_DETECTIONS = ("carrier", "neighbor_down", "neighbor_up")


@dataclass
class EventOutcome:
    at_s: float
    event: str
    target: str
    applied_s: float
    convergence_s: float | None = None
    outage_s: float | None = None
    loop_s: float | None = None
    detection_s: float | None = None
    propagation_s: float | None = None
    computation_s: float | None = None
    installation_s: float | None = None
    probe_outage_s: float | None = None
    pairs_hit: int | None = None
    lost_pair_s: float | None = None
    pairs_cut_off: int | None = None


@dataclass
class Aftermath:
    """From the events of one moment to the next event. Where routes may also change by chance, it ends
    sooner: with the first quiet window after something has happened."""

    quiet_window: float | None  # None where only events change routes
    events: list[EventOutcome] = field(default_factory=list)
    closed: bool = False
    pairs: PairTally = field(default_factory=PairTally)
    _outage_s: float = 0.0
    _loop_s: float = 0.0
    _last_change: float | None = None
    _disturbed_until: float = inf
    _detected: float | None = None
    _heard: dict[str, tuple[float | None, float]] = field(
        default_factory=dict
    )  # with the detection before it
    _computed: dict[str, tuple[float | None, float, float]] = field(default_factory=dict)
    _milestones: tuple[float | None, float, float] | None = None  # behind the last route change

    def note(self, record: Record) -> None:
        t, router, name = record["t"], record["router"], record["name"]
        if name in _DETECTIONS:
            self._detected = t
        if name in _DETECTIONS or name == "heard":
            self._heard[router] = (self._detected, t)
        elif name == "computed":
            # A distance-vector router computes as it hears, and does not say so twice.
            self._computed[router] = (*self._heard.pop(router, (self._detected, t)), t)

    def route_changed(self, t: float, router: str) -> None:
        self._last_change = self._disturbed_until = t
        self._milestones = self._computed.get(router)

    def elapse(self, start: float, end: float, correct: bool, outage: bool, loops: bool) -> None:
        self._outage_s += (end - start) * outage
        self._loop_s += (end - start) * loops
        if not correct:
            self._disturbed_until = end
        elif self.quiet_window is not None and end - self._disturbed_until >= self.quiet_window:
            self.close(correct)

    def close(self, correct: bool) -> None:
        self.closed = True
        for event in self.events:
            event.outage_s, event.loop_s = self._outage_s, self._loop_s
            event.pairs_hit, event.lost_pair_s = self.pairs.hit, self.pairs.lost_s
            event.pairs_cut_off = self.pairs.cut_off
            if correct:
                end = (
                    event.applied_s if self._last_change is None else max(self._last_change, event.applied_s)
                )
                event.convergence_s = end - event.applied_s
                self._split(event, end)

    def _split(self, event: EventOutcome, end: float) -> None:
        if self._milestones is None:
            return
        start = event.applied_s
        detected, heard, computed = (min(max(t or start, start), end) for t in self._milestones)
        event.detection_s = detected - start
        event.propagation_s = heard - detected
        event.computation_s = computed - heard
        event.installation_s = end - computed

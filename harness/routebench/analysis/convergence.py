"""What follows each event: its convergence, and the phases of that. docs/metrics.md defines them."""

from dataclasses import dataclass, field
from math import inf

from routebench.analysis.overlap import Share
from routebench.record.empties import NEVER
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
    """What follows the events of one moment, or a router's start. attribution.py decides where it ends."""

    began: float
    losses: Share
    events: list[EventOutcome] = field(default_factory=list)  # none for a start
    deadline: float = inf  # by when the protocol's timers have all run out
    ended: float | None = None
    links: set[int] = field(default_factory=set)  # those that it concerns
    taken_up: set[int] = field(default_factory=set)  # those of them that were in use when it ended
    routers: set[str] = field(default_factory=set)  # those whose externals it concerns
    worsened: set[int] = field(default_factory=set)  # the links that it made lose more by chance
    strained: set[int] = field(default_factory=set)  # those that it may have made unfit for the protocol
    # Each link whose working it changed, with the router if that was one port of a LAN.
    switched: set[tuple[int, str | None]] = field(default_factory=set)
    restarted: set[str] = field(default_factory=set)
    earlier: "Aftermath | None" = None  # one that had not finished when this began
    doubt: str | None = None  # why its changes cannot be told from those of chance
    why_empty: str | None = None  # of its convergence
    kind_of_empty: str = NEVER
    mixed_harm: str | None = None  # why its losses cannot be told from another's
    last_change: float | None = None
    _detected: float | None = None
    # By router, with the detection before it.
    _heard: dict[str, tuple[float | None, float]] = field(default_factory=dict)
    _computed: dict[str, tuple[float | None, float, float]] = field(default_factory=dict)
    _milestones: tuple[float | None, float, float] | None = None  # behind the last route change

    def __str__(self) -> str:
        if not self.events:
            return "start-up"
        first = self.events[0]
        return f"{first.event} {first.target} at {first.at_s:g}s"

    def replaces(self, earlier: "Aftermath") -> bool:
        """Whether this is a later word on all that the earlier events were still waiting for."""
        awaited = earlier.links - earlier.taken_up or earlier.links
        return (
            bool(earlier.events)
            and awaited <= self.links
            and earlier.routers <= self.routers
            and all(side in self.switched for side in earlier.switched if side[0] in awaited)
        )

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
        self.last_change = t
        self._milestones = self._computed.get(router)

    def close(self, t: float, converged: bool) -> None:
        self.ended = t
        for event in self.events:
            if converged:
                end = max(self.last_change or 0.0, event.applied_s)
                event.convergence_s = end - event.applied_s
                self._split(event, end)

    def count_losses(self) -> None:
        """At the end of the run, since a loss may outlast the time that its event owns."""
        losses = self.losses
        for event in self.events:
            event.pairs_cut_off = losses.pairs_cut_off
            if not self.mixed_harm:
                event.outage_s, event.loop_s = losses.outage_s, losses.loop_s
                event.pairs_hit, event.lost_pair_s = losses.pairs_hit, losses.lost_pair_s

    def _split(self, event: EventOutcome, end: float) -> None:
        if self._milestones is None:
            return
        start = event.applied_s
        detected, heard, computed = (min(max(t or start, start), end) for t in self._milestones)
        event.detection_s = detected - start
        event.propagation_s = heard - detected
        event.computation_s = computed - heard
        event.installation_s = end - computed

"""What a timeline shows after each event, beyond its figures: who noticed, how, and what changed last."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from math import inf
from pathlib import Path

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.settling import open_timeline
from routebench.record.reader import Record

_ROUNDING_S = 2e-6  # of the figures in events.csv
# Why a router gave a neighbour up, as the built-in routers and FRR word it.
_TIMERS = {
    "dead timer": "dead timer",
    "dead_time": "dead timer",
    "InactivityTimer": "dead timer",
    "hold time expired": "hold timer",
    "timeout": "timeout",
}


@dataclass(frozen=True)
class Detection:
    router: str
    after_s: float
    how: str  # carrier, bfd, neighbor_up, neighbor_down, or the timer that fired
    outage_before_s: float

    @property
    def is_timer(self) -> bool:
        return self.how in _TIMERS.values()


@dataclass(frozen=True)
class Change:
    router: str
    prefix: str
    after_s: float


@dataclass
class Evidence:
    """Of the events of one moment. Each `after_s` counts from when they took effect."""

    applied_s: float
    until_s: float  # the end of their convergence
    uses_bfd: bool
    correct_before: bool
    detections: list[Detection] = field(default_factory=list)  # each end's first
    first_change: Change | None = None
    last_change: Change | None = None
    longest_pause_s: float = 0.0  # between two route changes, with forwarding correct all the while
    outage_s: float = 0.0
    outage_ended_after_s: float = 0.0
    correct_at_end: bool = True
    mismatch: tuple[str, str] | None = None  # the router that reported one, and what differs

    @property
    def detection(self) -> Detection | None:
        """The one that the outage waited for: the last before it ended. With no outage, the first."""
        within = [each for each in self.detections if each.after_s <= self.outage_ended_after_s]
        return within[-1] if within else next(iter(self.detections), None)


def _how_noticed(note: Record) -> str | None:
    reason = note["fields"].get("reason", "")
    if note["name"] == "neighbor_down":
        return "bfd" if "bfd" in reason.lower() else _TIMERS.get(reason, "neighbor_down")
    if note["name"] == "carrier" and not note["fields"]["up"]:  # a link that returns waits for a neighbour
        return "carrier"
    return "neighbor_up" if note["name"] == "neighbor_up" else None


class _Gatherer:
    def __init__(self, header: Record, convergence_s: Mapping[float, float | None]) -> None:
        self.found: dict[float, Evidence] = {}
        self._links: list[Record] = header["links"]
        self._convergence_s = convergence_s
        self._forwarding = Forwarding(header)
        self._open: Evidence | None = None
        self._near: set[tuple[str, str]] = set()  # the ports that can notice the event: router, interface
        self._uses_bfd = self._outage = False
        self._correct_since = inf
        self._now = 0.0

    def advance(self, t: float) -> None:
        elapsed, self._now = t - self._now, t
        if self._open and self._outage:
            self._open.outage_s += elapsed
            self._open.outage_ended_after_s = self._since(self._open)

    def _since(self, evidence: Evidence) -> float:
        return round(self._now - evidence.applied_s, 6)

    def take(self, record: Record) -> None:
        kind = record["kind"]
        changed = self._forwarding.apply(record)
        if kind == "event":
            self._begin(record)
        elif kind == "note":
            self._uses_bfd |= record["name"] == "bfd_up"
        if not self._open or self._now > self._open.until_s:
            return
        if changed:
            self._route_changed(self._open, record)
        elif kind == "note":
            self._note(self._open, record)
        elif kind in ("link", "port"):
            self._near.update(self._links[record["link"]]["ends"].items())

    def judge(self) -> None:
        if self._open and self._now <= self._open.until_s:
            verdict = self._forwarding.verdict()
            self._outage, self._open.correct_at_end = verdict.outage, verdict.correct
            self._correct_since = min(self._correct_since, self._now) if verdict.correct else inf

    def _begin(self, event: Record) -> None:
        at = round(event["at"], 6)
        if at not in self.found:
            self._open, self._near, self._outage, self._correct_since = None, set(), False, inf
            if at not in self._convergence_s:
                return
            took = self._convergence_s[at]
            until = inf if took is None else self._now + took + _ROUNDING_S
            correct = self._forwarding.verdict().correct
            self._open = self.found[at] = Evidence(self._now, until, self._uses_bfd, correct)
        for link in self._links:
            if event["target"] == link["label"] or event["target"] in link["ends"]:
                self._near.update(end for end in link["ends"].items() if end[0] != event["target"])

    def _route_changed(self, evidence: Evidence, record: Record) -> None:
        change = Change(record["router"], record["prefix"], self._since(evidence))
        if (last := evidence.last_change) and self._correct_since < self._now:
            since = max(last.after_s, self._correct_since - evidence.applied_s)
            evidence.longest_pause_s = max(evidence.longest_pause_s, change.after_s - since)
        evidence.first_change, evidence.last_change = evidence.first_change or change, change

    def _note(self, evidence: Evidence, note: Record) -> None:
        port = (note["router"], str(note["fields"].get("interface", "")).partition(":")[0])
        if note["name"] == "mismatch":
            evidence.mismatch = evidence.mismatch or (note["router"], note["fields"]["what"])
        elif port in self._near and (how := _how_noticed(note)):
            self._near.remove(port)
            outage_s = round(evidence.outage_s, 6)
            evidence.detections.append(Detection(note["router"], self._since(evidence), how, outage_s))


def gather_evidence(
    timeline: Path, convergence_s: Mapping[float, float | None]
) -> tuple[Record, dict[float, Evidence]]:
    """The header, and the evidence for each moment whose convergence is given, by its scheduled time."""
    records = open_timeline(timeline)
    header = next(records)
    gatherer = _Gatherer(header, convergence_s)
    for t, instant in groupby(records, key=lambda record: float(record["t"])):
        gatherer.advance(min(t, header["duration"]))
        for record in instant:
            if t <= header["duration"] or record["kind"] == "event":
                gatherer.take(record)
        gatherer.judge()
    return header, gatherer.found

"""Every metric of a run, from its timeline alone, in one pass."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from routebench.analysis.activity import Activities
from routebench.analysis.convergence import Aftermath, EventOutcome
from routebench.analysis.forwarding import Forwarding, Verdict
from routebench.analysis.metrics import METRICS, Figure
from routebench.analysis.pairs import PairTally
from routebench.analysis.usage import Usage
from routebench.record.reader import Record, read_timeline
from routebench.record.statuses import Status

_MOST_REASONS = 4


@dataclass(kw_only=True)
class _Figures:
    """Each metric is an attribute, named as its column is."""

    figures: dict[str, Figure] = field(default_factory=dict)

    def __getattr__(self, column: str) -> Any:
        if column not in METRICS:
            raise AttributeError(column)
        return self.figures.get(column)


@dataclass
class EventMetrics(_Figures):
    at_s: float
    event: str
    target: str
    applied_s: float


@dataclass
class RunMetrics(_Figures):
    status: Status
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    events: list[EventMetrics] = field(default_factory=list)
    loopbacks: dict[str, str] = field(default_factory=dict)
    routes: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    last_start_s: float | None = None  # when it really came, a little after the schedule


def measure(timeline: Path) -> RunMetrics:
    records = read_timeline(timeline)
    replay = Replay(next(records))
    for record in records:
        replay.take(record)
    return replay.finish()


def _summarize(reasons: list[str]) -> str:
    distinct = list(dict.fromkeys(reasons))
    more = [f"and {len(distinct) - _MOST_REASONS} more"] if len(distinct) > _MOST_REASONS else []
    return "; ".join(distinct[:_MOST_REASONS] + more)


class Replay:
    """metrics.py reads its public attributes once it has finished."""

    def __init__(self, header: Record) -> None:
        self._header = header
        self._forwarding = Forwarding(header)
        self.usage: Usage = Usage(header)
        self._not_started = set(header["routers"])
        self.last_start: float | None = None
        self._activities: Activities | None = None
        self._aftermaths: list[Aftermath] = []
        self._moments: list[float] = []
        self._problems: dict[str, list[str]] = {"failed": [], "invalid": [], "warning": []}
        self._now = 0.0
        self._end: float | None = None
        self._verdict = Verdict(correct=False, outage=False)
        self._unjudged = False  # forwarding has changed at `_now`
        self._changes_now = 0
        self.route_changes: int = 0
        self.loop_s: float = 0.0
        self.pairs: PairTally = PairTally()

    @property
    def _aftermath(self) -> Aftermath | None:
        return self._aftermaths[-1] if self._aftermaths and not self._aftermaths[-1].closed else None

    def take(self, record: Record) -> None:
        kind, t = record["kind"], record["t"]
        if kind == "problem":
            self._problems[record["status"]].append(record["reason"])
        elif kind == "end":
            self._end = min(t, self._header["duration"])
        elif kind == "sample":
            self.usage.sample(record)
        elif kind == "flow":
            self.usage.flow(record)
        elif kind == "gap":
            self._advance(min(t, self._header["duration"]))
            first_correct = self._activities.first_correct if self._activities else None
            self.usage.gap(record, first_correct, self._moments)
        elif t <= self._header["duration"] or kind == "event":
            self._advance(min(t, self._header["duration"]))
            self._take_timed(record)

    def _take_timed(self, record: Record) -> None:
        kind = record["kind"]
        if kind == "note":
            self.usage.note(record)
            if self._aftermath:
                self._aftermath.note(record)
        elif kind == "event":
            self._begin_event(record)
        elif kind == "route":
            if self._forwarding.apply(record):
                self._unjudged = True
                self._changes_now += 1
                self.route_changes += 1
                if self._aftermath:
                    self._aftermath.route_changed(self._now, record["router"])
        elif kind in ("link", "router"):
            if record["state"] == "running" and record["router"] in self._not_started:
                self._first_start(record["router"])
            self._forwarding.apply(record)
            self._unjudged = True

    def _first_start(self, router: str) -> None:
        self._not_started.remove(router)
        aftermath = self._aftermath
        if aftermath and aftermath.events[0].at_s < self._header["starts"][router] <= self._now + 1e-6:
            aftermath.close(self._forwarding.verdict().correct)  # what follows is the start's doing
        if not self._not_started:
            self.last_start = self._now
            self._activities = Activities(self._now, self._header["quiet_window"])

    def _begin_event(self, record: Record) -> None:
        if not self._aftermaths or self._aftermaths[-1].events[0].at_s != record["at"]:
            self._judge()
            if self._aftermath:
                self._aftermath.close(self._verdict.correct)
            if self._activities and self._activities.stabilization_s is None and not self._aftermaths:
                self._problems["warning"].append(
                    f"the event at {record['at']:g}s came before start-up had been quiet for "
                    f"{self._header['quiet_window']:g}s, so stabilization_s may include it; "
                    "move the event later or shorten quiet_window"
                )
            self._aftermaths.append(
                Aftermath(self._header["quiet_window"] if self._header["noisy"] else None)
            )
            self._moments.append(self._now)
        self._aftermaths[-1].events.append(
            EventOutcome(record["at"], record["event"], record["target"], self._now)
        )
        self._unjudged = True

    def _judge(self) -> None:
        if not self._unjudged:
            return
        if self._activities or self._aftermath:  # judging a half-started lab is costly, and of no use
            self._verdict = self._forwarding.verdict()
        if self._activities:
            self._activities.observe(self._now, self._verdict, self._changes_now > 0)
        self._unjudged, self._changes_now = False, 0

    def _advance(self, t: float) -> None:
        """Records of one instant are one step: forwarding is judged only when time moves on."""
        if t <= self._now:
            return
        self._judge()
        loops = self._forwarding.loops
        self.loop_s += (t - self._now) * loops
        if self._activities and self._activities.first_correct is not None:
            faults = self._forwarding.faults() if self._verdict.outage else {}
            lost = {pair for pair, fault in faults.items() if fault != "stale"}
            for tally in (self.pairs, *([self._aftermath.pairs] if self._aftermath else [])):
                tally.elapse(t - self._now, lost, self._forwarding.pairs_cut_off())
        if self._aftermath:
            self._aftermath.elapse(self._now, t, *self._verdict, loops)
        if self._activities:
            self._activities.advance(t)
        self._now = t

    def finish(self) -> RunMetrics:
        forwarding, problems = self._forwarding, self._problems
        metrics = RunMetrics("failed", warnings=list(dict.fromkeys(problems["warning"])))
        metrics.loopbacks, metrics.routes = forwarding.loopbacks, forwarding.routes()
        if problems["failed"] or self._end is None:
            metrics.reason = _summarize(problems["failed"] or ["the timeline ends before the run does"])
            for aftermath in self._aftermaths:
                metrics.events += (
                    EventMetrics(e.at_s, e.event, e.target, e.applied_s) for e in aftermath.events
                )
            return metrics
        self._advance(self._end)
        self._judge()
        correct = forwarding.verdict().correct
        if self._aftermath:
            self._aftermath.close(correct)
        self._fill(metrics, self._end)
        metrics.status = "invalid" if problems["invalid"] else "ok" if correct else "unsettled"
        faults = [] if correct else [_describe_faults(forwarding)]
        metrics.reason = _summarize([*problems["invalid"], *faults, *self.usage.mismatches])
        return metrics

    def _fill(self, metrics: RunMetrics, end: float) -> None:
        if self._activities:
            self._activities.finish(end)
        metrics.last_start_s = self.last_start
        metrics.figures = {column: metric.of_run(self) for column, metric in METRICS.items() if metric.of_run}
        for moment, aftermath in zip(self._moments, self._aftermaths, strict=True):
            for event in aftermath.events:
                if self.activities.first_correct is not None:
                    self.usage.add_probe_outage(moment, event)
                figures = {column: each.of_event(event) for column, each in METRICS.items() if each.of_event}
                metrics.events.append(
                    EventMetrics(event.at_s, event.event, event.target, event.applied_s, figures=figures)
                )

    @property
    def activities(self) -> Activities:
        """None has begun if some router never started."""
        return self._activities or Activities(self._now, self._header["quiet_window"])

    def once_correct(self, figure: Figure) -> Figure:
        """Empty if forwarding was never correct, since the figure counts from then."""
        return None if self.activities.first_correct is None else figure

    def percent_of_duration(self, seconds: Figure) -> Figure:
        return 100 * seconds / self._end if seconds is not None and self._end else None


def _describe_faults(forwarding: Forwarding) -> str:
    faults = forwarding.faults()
    (source, destination), fault = next(iter(faults.items()))
    what = {"loop": "loops towards", "blackhole": "does not reach", "stale": "keeps a route to unreachable"}
    others = f" ({len(faults)} pairs are wrong)" if len(faults) > 1 else ""
    return f"at the end {source} {what[fault]} {destination}{others}"

"""Every metric of a run, from its timeline alone, in one pass."""

from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

from routebench.analysis.activity import Activities
from routebench.analysis.attribution import Attribution
from routebench.analysis.convergence import Aftermath
from routebench.analysis.forwarding import Forwarding, describe_faults
from routebench.analysis.metrics import METRICS, Figure
from routebench.analysis.network import CHANGES
from routebench.analysis.packets import Packets
from routebench.analysis.pairs import Losses
from routebench.analysis.policy import policy_warning
from routebench.analysis.settling import left_out, open_timeline
from routebench.analysis.usage import Usage
from routebench.record.empties import MIXED
from routebench.record.reader import Record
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
    why_empty: str | None = None  # record/empties.py has the words that begin it


@dataclass
class RunMetrics(_Figures):
    status: Status
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    events: list[EventMetrics] = field(default_factory=list)
    loopbacks: dict[str, str] = field(default_factory=dict)
    routes: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    last_start_s: float | None = None  # when it really came, a little after the schedule
    detour: str | None = None  # a path at the end that the costs do not give
    unfinished: bool = False  # the last event or start may yet change routes


def measure(timeline: Path) -> RunMetrics:
    records = open_timeline(timeline)
    replay = Replay(next(records))
    for record in records:
        replay.take(record)
    return replay.finish()


def _summarize(reasons: list[str]) -> str:
    distinct = list(dict.fromkeys(reasons))
    more = [f"and {len(distinct) - _MOST_REASONS} more"] if len(distinct) > _MOST_REASONS else []
    return "; ".join(distinct[:_MOST_REASONS] + more)


def _why_empty(moment: Aftermath, mixed_probes: bool) -> str | None:
    reasons = []
    if moment.events[0].convergence_s is None:
        reasons.append(f"{moment.kind_of_empty}: {moment.why_empty or 'forwarding was still wrong'}")
    if moment.mixed_harm:
        reasons.append(f"{MIXED}: no outage_s, since {moment.mixed_harm}")
    if mixed_probes:
        reasons.append(f"{MIXED}: no probe_outage_s, since other losses overlap its own")
    return "; ".join(reasons) or None


class Replay:
    """metrics.py reads its public attributes once it has finished."""

    def __init__(self, header: Record) -> None:
        self._header = header
        self._forwarding = forwarding = Forwarding(header)
        self._attribution = Attribution(header, forwarding)
        self.usage: Usage = Usage(header)
        self.packets: Packets = Packets(header, forwarding)
        self.losses: Losses = Losses(forwarding, once_settled=True)
        self.activities: Activities = Activities(header["quiet_window"])
        self._not_started = dict(sorted(header["starts"].items(), key=lambda start: start[1]))
        self._latest_due = -1.0  # the latest scheduled start that has come
        self._stagger_s = 0.0  # how much later a start may come, and be part of the same start-up
        self._moment = 0.0  # the scheduled time of the latest event or start
        self._all_settled = False
        self._warn_of_overlap = False
        self.last_start: float | None = None
        self._problems: dict[str, list[str]] = {"failed": [], "invalid": [], "warning": []}
        self._now = 0.0
        self._end: float | None = None
        self._correct = False
        self._routes_changed = self._network_changed = False  # at `_now`, and not yet judged
        self._selected_changed = False
        self.route_changes: int = 0

    def take(self, record: Record) -> None:
        kind, t = record["kind"], record["t"]
        if kind == "problem":
            self._problems[record["status"]].append(record["reason"])
        elif kind == "end":
            self._end = min(t, self._header["duration"])
        elif kind == "sample":
            self.usage.sample(record)
        elif kind in ("flow", "gap"):
            self.packets.take(record)
        elif t <= self._header["duration"] or kind == "event":
            self._advance(min(t, self._header["duration"]))
            self._take_timed(record)

    def _take_timed(self, record: Record) -> None:
        kind, now, attribution = record["kind"], self._now, self._attribution
        if kind == "route":
            attribution.route(now, record)
            # Babel holds a lost prefix as unreachable, and tidies it away long afterwards.
            routing = self._forwarding.routing
            tidying = not record["via"] and routing.drops_anyway(record["router"], record["prefix"])
            changed = self._forwarding.apply(record)
            self.route_changes += changed
            if changed and not tidying:
                self._routes_changed = True
                attribution.route_changed(now, record)
        elif kind == "selected_route":
            self._selected_changed = True
            if self._forwarding.apply(record):
                self._routes_changed = True
                self.route_changes += 1
                attribution.route_changed(now, record)
        elif kind == "note":
            self.usage.note(record)
            attribution.note(now, record)
        elif kind == "event":
            self._begin_event(record)
        elif kind in CHANGES and self._forwarding.network.is_changed_by(record):
            if kind == "router" and record["state"] == "running" and record["router"] in self._not_started:
                self._first_start(record["router"])
            else:
                attribution.network_change(now, record)
            self._forwarding.apply(record)
            attribution.network_changed(record)
            self._network_changed = True

    def _begin_moment(self, at: float) -> None:
        """What a kernel passes through between the events of one moment cuts nobody off."""
        if at != self._moment:
            self._moment = at
            self.losses.add_cut_off(self._forwarding.cut_off())

    def _first_start(self, router: str) -> None:
        self._begin_moment(due := self._not_started.pop(router))
        self._latest_due = max(self._latest_due, due)
        self._stagger_s = self._header.get("stagger_s", 0.0)
        self._attribution.start(self._now, router)
        self.activities.start(self._now)
        if not self._not_started:
            self.last_start, self._warn_of_overlap = self._now, True

    def _begin_event(self, record: Record) -> None:
        if self._stagger_s and self._not_started:  # whoever starts after an event is a late starter
            self._stagger_s, self._network_changed = 0.0, True
        self._judge()
        self.activities.advance(self._now)
        self._begin_moment(record["at"])
        if self._warn_of_overlap and self.activities.starting_up:
            self._problems["warning"].append(
                f"the event at {record['at']:g}s came before start-up had been quiet for "
                f"{self._header['quiet_window']:g}s, so stabilization_s may include it; "
                "move the event later or shorten quiet_window"
            )
        self._warn_of_overlap = False
        self._attribution.event(self._now, record)

    def _judge(self) -> None:
        if not (self._routes_changed or self._network_changed or self._selected_changed):
            return
        self._selected_changed = False
        forwarding = self._forwarding
        # Routers that are due together start up together, though a kernel releases them one by one.
        none_is_late = next(iter(self._not_started.values()), inf) > self._latest_due + self._stagger_s
        self._correct = forwarding.verdict().correct and none_is_late
        if self._correct and forwarding.starting_up:
            forwarding.settle()
            self._all_settled, self._network_changed = not self._not_started, True
        news = forwarding.take_news()
        every = forwarding.destinations.all
        owners = {owner for destination in news if (owner := every[destination].owner) is not None}
        self.losses.observe(owners)
        self._attribution.overlap.observe(news)
        if self._network_changed:
            self.packets.count_from(self._now, self._all_settled)
        self.packets.observe(self._now, news, self._network_changed)
        self.activities.observe(self._now, self._correct, self._routes_changed)
        self._routes_changed = self._network_changed = False

    def _advance(self, t: float) -> None:
        """Records of one instant are one step: forwarding is judged only when time moves on."""
        if t <= self._now:
            return
        self._judge()
        self.losses.elapse(t - self._now)
        self._attribution.elapse(self._now, t, self._correct)
        activities = self.activities
        if not (activities.starting_up and activities.is_quiet(t) and self._attribution.start_up_goes_on(t)):
            activities.advance(t)
        self._now = t

    def finish(self) -> RunMetrics:
        forwarding, problems = self._forwarding, self._problems
        metrics = RunMetrics("failed", warnings=list(dict.fromkeys(problems["warning"])))
        metrics.loopbacks, metrics.routes = forwarding.loopbacks, forwarding.routes()
        if problems["failed"] or self._end is None:
            metrics.reason = _summarize(problems["failed"] or ["the timeline ends before the run does"])
            events = (event for moment in self._attribution.moments for event in moment.events)
            metrics.events += (EventMetrics(e.at_s, e.event, e.target, e.applied_s) for e in events)
            return metrics
        self._advance(self._end)
        self._judge()
        self._attribution.finish(self._end)
        self.activities.finish(self._end)
        faults = self._final_faults(metrics)
        if not self._all_settled:
            self.activities.discard()
        elif why := self._attribution.start_up_cut_short:
            self.activities.stabilization_s = None
            metrics.warnings.append(f"start-up has no stabilization_s: {why}")
        metrics.warnings += [*self._attribution.warnings, *self.packets.warnings(self._end)]
        self._fill(metrics)
        metrics.status = "invalid" if problems["invalid"] else "unsettled" if faults else "ok"
        metrics.reason = _summarize([*problems["invalid"], *faults, *self.usage.mismatches])
        return metrics

    def _final_faults(self, metrics: RunMetrics) -> list[str]:
        forwarding = self._forwarding
        if "counted" in self._header:
            any_counts, warning = left_out(self._header, forwarding)
            if not any_counts:
                self._all_settled = False
                return ["no node reached another when the lab first settled"]
            metrics.warnings += filter(None, (warning, policy_warning(self._header, forwarding)))
        if not forwarding.verdict().correct:
            return [f"at the end {describe_faults(forwarding.faults())}", *self._header.get("obstacles", ())]
        if detour := self._attribution.detour_at_the_end():
            metrics.detour = detour
            metrics.warnings.append(f"at the end {detour}")
        return []

    def _fill(self, metrics: RunMetrics) -> None:
        metrics.last_start_s, metrics.unfinished = self.last_start, self._attribution.unfinished
        self.losses.add_cut_off(self._forwarding.cut_off())
        for moment in self._attribution.moments:
            probe_outage_s = self.packets.worst_gap_s(True, moment.began, moment.ended or moment.began)
            mixed_probes = probe_outage_s is not None and bool(moment.mixed_harm or moment.losses.beside)
            for event in moment.events:
                event.probe_outage_s = None if mixed_probes else self.once_correct(probe_outage_s)
                figures = {column: each.of_event(event) for column, each in METRICS.items() if each.of_event}
                metrics.events.append(
                    EventMetrics(
                        event.at_s,
                        event.event,
                        event.target,
                        event.applied_s,
                        _why_empty(moment, mixed_probes),
                        figures=figures,
                    )
                )
        metrics.figures = {column: metric.of_run(self) for column, metric in METRICS.items() if metric.of_run}

    def once_correct(self, figure: Figure) -> Figure:
        """Empty if forwarding was never correct with every router started."""
        return figure if self._all_settled else None

    def percent_of_duration(self, seconds: Figure) -> Figure:
        return 100 * seconds / self._end if seconds is not None and self._end else None

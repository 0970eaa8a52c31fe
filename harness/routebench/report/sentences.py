"""One moment of a run in two or three sentences: what happened, what it cost, and what would help."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from routebench.analysis.evidence import Change, Detection, Evidence
from routebench.record.reader import Record
from routebench.report.wording import format_value

Figures = Mapping[str, Any]  # a row of runs.csv or events.csv, with None for an empty cell

_HAPPENINGS = {
    "down": "link {} lost carrier",
    "blackhole": "link {} went silent",
    "shutdown": "link {} was shut down",
    "up": "link {} came back",
    "set": "link {} was changed",
    "fail": "router {} failed",
    "recover": "router {} recovered",
    "stop": "the routing daemon of {} stopped",
    "start": "the routing daemon of {} started",
    "restart": "the routing daemon of {} restarted",
    "withdraw": "router {} withdrew its externals",
    "announce": "router {} announced its externals",
}
_NOTICED = {
    "carrier": "{} saw the carrier go",
    "bfd": "BFD told {}",
    "neighbor_up": "{} had its neighbour back",
    "neighbor_down": "{} gave up its neighbour",
}
_SILENT_FAULTS = ("blackhole", "fail")  # nothing passes, so BFD would see them
_MOST_NAMED = 3
_MOST_OF_IT = 0.5
_BFD_BEATS_S = 1.0  # with the usual 300 ms three times over, it is no quicker than a shorter timer
_NO_CPU_TAKES_S = {"sim": 0.01, "kernel": 1.0}  # a computation this long was a wait for the schedule
_AT_ONCE_S = 1e-6


def _time(seconds: float) -> str:
    return format_value("time_s", seconds)


def _later(seconds: float) -> str:
    return "at once" if seconds < _AT_ONCE_S else f"{_time(seconds)} later"


def _pairs(count: float) -> str:
    return "1 pair" if count == 1 else f"{count:,.0f} pairs"


def _sentence(clauses: Sequence[str | None]) -> str:
    """A router's name keeps its case, so the first clause must not begin with one."""
    text = "; ".join(filter(None, clauses))
    return text and f"{text[0].upper()}{text[1:]}."


@dataclass(frozen=True)
class Moment:
    """The events of one moment, which share their figures and their evidence."""

    run: Figures
    events: Sequence[Figures]
    header: Record
    evidence: Evidence

    @property
    def _figures(self) -> Figures:
        return self.events[0]

    def _outage_share(self, detection: Detection) -> float:
        outage_s = self._figures["outage_s"]
        return min(detection.outage_before_s / outage_s, 1.0) if outage_s else 0.0

    def _what_happened(self) -> str:
        named = []
        for action, count in Counter(each["event"] for each in self.events).items():
            words = _HAPPENINGS.get(action, f"event {action} came to {{}}")
            if words.startswith("link") and count > 1 and len(self.events) >= _MOST_NAMED:
                named.append(words.replace("link {}", f"{count} links").replace(" was ", " were "))
            else:
                named += (words.format(each["target"]) for each in self.events if each["event"] == action)
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED - 1 :] = [f"{len(named) - _MOST_NAMED + 1} more events came"]
        return f"{' and '.join(named)} at {self._figures['at_s']:g} s"

    def _who_noticed(self) -> str | None:
        if detection := self.evidence.detection:
            how = _NOTICED.get(detection.how, f"{{}}'s {detection.how} fired").format(detection.router)
            share = self._outage_share(detection)
            percent = "over 99" if 0.99 < share < 1 else f"{100 * share:.0f}"
            part = f", which is {percent}% of the outage" if share >= 0.01 else ""
            return f"{how} {_later(detection.after_s)}{part}"
        if first := self.evidence.first_change:
            return f"the first route changed {_later(first.after_s)}, at {first.router}"
        return None

    def _harm(self) -> str:
        figures = self._figures
        if figures["outage_s"] is None:
            return "its outage cannot be told from other losses"
        loops = f", and packets looped for {_time(figures['loop_s'])}" if figures["loop_s"] else ""
        if not figures["outage_s"]:
            which = "judged " if self.header.get("own") else "connected " * bool(figures["pairs_cut_off"])
            return f"no {which}pair lost delivery{loops}"
        who = _pairs(figures["pairs_hit"]) + " lost delivery" if figures["pairs_hit"] else "delivery was lost"
        return f"{who} in an outage of {_time(figures['outage_s'])}{loops}"

    def _destination(self, change: Change) -> str:
        owners: dict[str, str] = {prefix: name for name, prefix in self.header["routers"].items()}
        return owners.get(change.prefix, f"the network {change.prefix}")

    def _ending(self) -> str | None:
        took, last = self._figures["convergence_s"], self.evidence.last_change
        if took is None and not self.evidence.correct_at_end:
            return "forwarding was still wrong at the next event or the end"
        if took is None:
            return "its convergence has no figure, and the run's warnings say why"
        if not last:
            return "no route changed"
        when = "at once" if took < _AT_ONCE_S else f"after {_time(took)}"
        return f"the last route to change was {last.router}'s to {self._destination(last)}, {when}"

    @property
    def remedy(self) -> str | None:
        """Only one that the record supports."""
        figures, detection = self._figures, self.evidence.detection
        if figures["pairs_cut_off"]:
            return "another link"
        if not self.evidence.correct_before:
            return None
        if (
            detection
            and detection.is_timer
            and detection.after_s >= _BFD_BEATS_S
            and self._outage_share(detection) >= _MOST_OF_IT
            and not self.evidence.uses_bfd
            and any(each["event"] in _SILENT_FAULTS for each in self.events)
        ):
            return "BFD"
        waited = figures["computation_s"] or 0.0
        long = _NO_CPU_TAKES_S["sim" if self.run["backend"] == "sim" else "kernel"]
        if self.run["protocol"] == "ospf" and waited >= max(
            long, _MOST_OF_IT * (figures["convergence_s"] or 0)
        ):
            return "shorter SPF timers"
        return None

    def _advice(self) -> str | None:
        figures = self._figures
        if self.remedy == "another link":
            return f"{_pairs(figures['pairs_cut_off'])} had no path left, which only another link would mend"
        if self.remedy == "shorter SPF timers":
            waited = _time(figures["computation_s"])
            return f"the last router waited {waited} to compute, so shorter SPF timers would shorten this"
        return self.remedy and f"{self.remedy} would shorten this"

    def _remark(self) -> str | None:
        evidence = self.evidence
        if evidence.mismatch:
            return "router {} reported a mismatch of {}".format(*evidence.mismatch)
        if not evidence.correct_before:
            return "forwarding was already wrong before it, so these figures are not its alone"
        refused = self.header.get("refused", ())
        if any(pairs and abs(began - evidence.applied_s) < _AT_ONCE_S for began, pairs in refused):
            return (
                "BGP left a spine without a route, or others without one to it, which these figures leave out"
            )
        if evidence.longest_pause_s >= self.header["quiet_window"]:
            return (
                f"on the way no route changed for {_time(evidence.longest_pause_s)} while forwarding was "
                "correct, which counts as convergence but not as instability"
            )
        return None

    def sentences(self) -> list[str]:
        clauses = (
            (self._what_happened(), self._who_noticed()),
            (self._harm(), self._ending()),
            (self._remark(), self._advice()),
        )
        return list(filter(None, map(_sentence, clauses)))


def without_events(run: Figures) -> list[str]:
    """For a run in which nothing was scheduled."""
    if run["stabilization_s"] is None:
        return [_sentence(["the routes never settled after the routers started", run["reason"]])]
    sentences = [f"The routes settled {_time(run['stabilization_s'])} after the last router started."]
    if not run["instability_count"]:
        return [*sentences, "No event was scheduled, and no route changed again."]
    periods = "1 period" if run["instability_count"] == 1 else f"{run['instability_count']:.0f} periods"
    outage = f", with {_time(run['outage_s'])} of outage" if run["outage_s"] else ""
    return [*sentences, f"No event was scheduled, yet routes changed again in {periods}{outage}."]

"""Measures a lab that is still running: its timeline so far, ended now, goes through a run's own replay."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from routebench.analysis.network import CHANGES
from routebench.analysis.replay import RunMetrics, measure
from routebench.model.plan import Plan
from routebench.model.timeline_header import timeline_header
from routebench.record.reader import Record, read_timeline
from routebench.record.timeline import TimelineWriter

_CHANGES = ("route", "selected_route", "event", *CHANGES)
_KEPT = (*_CHANGES, "problem")  # the rest grows with time, and decides nothing about forwarding
_KEPT_NOTES = ("neighbor_up", "neighbor_down")  # they tell a flap by chance from an event's work


@dataclass(frozen=True)
class Reading:
    t: float
    metrics: RunMetrics  # `ok` or `unsettled`, whatever `distrust` says
    distrust: list[str]
    last_change: float
    answered: bool  # a route has changed since the latest event
    noisy: bool  # routes may change with no event


class LiveReplay:
    """It holds the timeline open and writes no file, so the lab's folder may be deleted."""

    def __init__(self, timeline: Path) -> None:
        self._file = timeline.open("rb")
        self._partial = b""
        self._lines: list[bytes] = []
        self._latest = dict.fromkeys(_CHANGES, 0.0)
        self._routes: dict[str, dict[str, object]] = {}  # by router and prefix, without their weights
        self._disorder_s = 0.0
        self._distrust: list[str] = []

    def close(self) -> None:
        self._file.close()

    def _catch_up(self) -> None:
        for piece in self._file:
            self._partial += piece
            if not piece.endswith(b"\n"):
                return
            line, self._partial = self._partial, b""
            record = json.loads(line)
            kind = record["kind"]
            if self._only_reweighs(record):
                continue
            if kind == "begin":
                self._disorder_s = record["disorder_s"]
            elif kind == "problem" and record["status"] == "invalid":
                self._distrust.append(record["reason"])
            elif kind in _KEPT or (kind == "note" and record["name"] in _KEPT_NOTES):
                self._lines.append(line)
            if kind in _CHANGES:
                self._latest[kind] = max(self._latest[kind], record["t"])

    def _only_reweighs(self, record: Record) -> bool:
        """Optimized multipath moves weights for ever, and the lab is quiet all the same."""
        if record["kind"] == "router" and record["state"] == "failed":
            self._routes.pop(record["router"], None)
        if record["kind"] != "route":
            return False
        routes, way = self._routes.setdefault(record["router"], {}), (record["via"], record.get("release"))
        old, routes[record["prefix"]] = routes.get(record["prefix"]), way
        return old == way

    def read(self, plan: Plan, t: float, distrust: list[str]) -> Reading:
        """`plan` has the events so far, which decide whether the lab is noisy."""
        self._catch_up()
        with open(os.memfd_create("timeline"), "ab") as copy:
            path = Path(f"/proc/self/fd/{copy.fileno()}")
            TimelineWriter(path, timeline_header(plan, self._disorder_s)).close()
            copy.seek(0, os.SEEK_END)
            copy.writelines([*self._lines, json.dumps({"t": t, "kind": "end"}).encode() + b"\n"])
            copy.flush()
            noisy, metrics = next(read_timeline(path))["noisy"], measure(path)
        found = [metrics.reason] if metrics.status == "invalid" else []
        return Reading(
            t,
            metrics,
            list(dict.fromkeys([*self._distrust, *distrust, *found])),
            last_change=max(self._latest.values()),
            answered=self._latest["route"] > self._latest["event"],
            noisy=noisy,
        )

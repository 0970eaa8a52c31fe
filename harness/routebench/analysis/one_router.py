"""A run as one router saw it: its convergence and its cost, from each event to the next."""

from bisect import bisect_right
from dataclasses import dataclass
from math import nan
from pathlib import Path

import pandas as pd

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.metrics import NEVER_IS_WORST
from routebench.analysis.replay import measure
from routebench.analysis.statistics import describe
from routebench.errors import InputError
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import Record, read_timeline
from routebench.record.results import Results
from routebench.record.statuses import TRUSTED
from routerd.core.settings import suggest

METRICS = ("convergence_s", "route_changes", "control_packets", "cpu_pct")


@dataclass
class Period:
    event: str
    convergence_s: float = nan
    route_changes: int = 0
    control_packets: float = nan
    cpu_pct: float = nan  # real CPU seconds in a hundred scenario seconds


def _watch(timeline: Path, router: str) -> tuple[list[float], list[Record]]:
    """The times of the router's route changes, and its samples."""
    records = read_timeline(timeline)
    header = next(records)
    if router not in header["routers"]:
        raise InputError(f"--router {router}: no such router; {suggest(router, header['routers'])}")
    forwarding, changes = Forwarding(header), []
    samples: list[Record] = [{"t": 0.0, "control_packets": 0, "cpu_s": 0.0}]
    for record in records:
        if record.get("router") == router:
            if record["kind"] == "sample":
                samples.append(record)
            elif forwarding.apply(record) and record["t"] <= header["duration"]:
                changes.append(record["t"])
    return changes, samples


def periods(timeline: Path, router: str) -> list[Period]:
    changes, samples = _watch(timeline, router)
    metrics = measure(timeline)
    # Label, beginning, and from when and for how long the whole network converged.
    moments = [("start", 0.0, metrics.last_start_s or 0.0, metrics.stabilization_s)]
    for event in {event.at_s: event for event in reversed(metrics.events)}.values():
        label = f"{event.event} {event.target} at {event.at_s:g}s"
        moments.insert(1, (label, event.applied_s, event.applied_s, event.convergence_s))
    sample_times = [sample["t"] for sample in samples]
    ends = [moment[1] for moment in moments[1:]] + [float("inf")]
    found = []
    for (label, begin, origin, took), end in zip(moments, ends, strict=True):
        own = [t for t in changes if begin <= t < end]
        period = Period(label, route_changes=len(own))
        if took is not None:
            period.convergence_s = max([origin, *(t for t in own if t <= origin + took + 1e-6)]) - origin
        # The last sample before each event, so that the work which an event causes is all its own.
        first, last = (samples[max(bisect_right(sample_times, t - 1e-6) - 1, 0)] for t in (begin, end))
        if last["t"] > first["t"]:
            period.control_packets = last["control_packets"] - first["control_packets"]
            if last.get("cpu_s") is not None and first.get("cpu_s") is not None:
                period.cpu_pct = 100 * (last["cpu_s"] - first["cpu_s"]) / (last["t"] - first["t"])
        found.append(period)
    return found


def summarize_router(results: Results, router: str) -> pd.DataFrame:
    """A row for each cell, period and metric, over the runs that can be trusted."""
    keys, rows = results.cell_keys, []
    for cell, runs in results.runs[results.runs["status"].isin(TRUSTED)].groupby(keys, sort=False):
        timelines = (results.run_folder(run) / TIMELINE_FILE for run in runs["run"])
        table = pd.DataFrame([vars(period) for path in timelines for period in periods(path, router)])
        for event, seen in table.groupby("event", sort=False):
            rows += [
                dict(zip(keys, cell, strict=True))
                | {"router": router, "event": event, "metric": metric}
                | describe(seen[metric].to_numpy(float), metric in NEVER_IS_WORST)
                for metric in METRICS
            ]
    if not rows:
        raise InputError(f"{results.folder}: every run is failed or invalid; see `reason` in runs.csv")
    return pd.DataFrame(rows)

"""A run over time, at a size that fits on a page."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.network import CHANGES
from routebench.analysis.settling import open_timeline
from routebench.record.reader import Record, read_timeline

_MOST_CHANGES = 10_000
_RATE_BINS = 120
_SNAPSHOT_PAIRS = 60_000  # over all snapshots
_MOST_SNAPSHOTS = 150
_MOST_PAIRS_TRACED = 300
_MOST_PAIRS_SHOWN = 30
_HAPPENINGS = ("event", *CHANGES)
_WORST_FIRST = ("loop", "blackhole", "stale")

Series = list[tuple[float, float, float]]  # the start and end of each interval, and the mean rate in it


class WrongPair(NamedTuple):
    source: str
    destination: str
    fault: str  # loop, blackhole or stale
    path: list[str]  # from the source along a branch that fails; a loop ends with the router that comes twice
    dead_link: int | None  # where the last router sends the packet, if it has a route


@dataclass
class Snapshot:
    start: float
    end: float
    wrong_pairs: int
    pairs: list[WrongPair]  # the worst, in order


@dataclass
class History:
    header: Record
    periods: list[tuple[float, float, str]] = field(default_factory=list)  # waiting, loop, blackhole or stale
    snapshots: list[Snapshot] = field(default_factory=list)  # of the wrong states that lasted longest
    changes: list[float] = field(default_factory=list)  # when routes changed
    happenings: list[Record] = field(default_factory=list)  # the records of events and of what they changed
    rates: dict[str, Series] = field(default_factory=dict)


def _instants(path: Path, see: Callable[[Record, bool], object]) -> Iterator[tuple[float, Forwarding, bool]]:
    """Each instant at which forwarding changed, and whether every router had started by then."""
    records = open_timeline(path)
    header = next(records)
    forwarding, not_started = Forwarding(header), set(header["routers"])
    for t, group in groupby(records, key=lambda record: float(record["t"])):
        changed = False
        for record in group:
            route_changed = t <= header["duration"] and forwarding.apply(record)
            changed |= route_changed or record["kind"] in (*_HAPPENINGS, "selected_route")
            if record["kind"] == "router" and record["state"] == "running":
                not_started.discard(record["router"])
            see(record, route_changed)
        if changed:
            yield t, forwarding, not not_started


def _state(forwarding: Forwarding, started: bool) -> str:
    if not started:
        return "waiting"
    verdict = forwarding.verdict()
    if forwarding.loops:
        return "loop"
    return "correct" if verdict.correct else "blackhole" if verdict.outage else "stale"


class _Totals:
    """Turns the running totals of many routers or flows into one rate. Each counts from zero at the run's
    start, so what was sent before the first reading belongs to the first interval."""

    def __init__(self, duration: float) -> None:
        self._least_gap = duration / _RATE_BINS * 0.9
        self._readings: defaultdict[object, list[tuple[float, float]]] = defaultdict(lambda: [(0.0, 0.0)])

    def add(self, source: object, t: float, total: float | None) -> None:
        if total is None or t <= 0:
            return
        readings = self._readings[source]
        if len(readings) > 1 and readings[-1][0] - readings[-2][0] < self._least_gap:
            readings.pop()
        readings.append((t, total))

    def series(self) -> Series:
        for readings in self._readings.values():
            # The last reading may follow the one before it closely, and the rate between them is noise.
            if len(readings) > 2 and readings[-1][0] - readings[-2][0] < self._least_gap:
                del readings[-2]
        sources = [np.array(readings).T for readings in self._readings.values()]
        if not sources:
            return []
        times = max(sources, key=lambda source: source.shape[1])[0]
        rates = np.diff(sum(np.interp(times, *source) for source in sources)) / np.diff(times)
        return list(zip(times[:-1].tolist(), times[1:].tolist(), rates.tolist(), strict=True))


def _thinned(times: list[float]) -> list[float]:
    """To the microsecond where they are few enough, and otherwise as finely as fits."""
    digits = 6
    while len(distinct := dict.fromkeys(round(t, digits) for t in times)) > _MOST_CHANGES:
        digits -= 1
    return list(distinct)


def _snapshots(path: Path, chosen: dict[float, float]) -> list[Snapshot]:
    """From each chosen start to its end. Pairs that lose packets come before stale routes, loops before black
    holes, and then those whose packets travel furthest before they are lost."""
    snapshots: list[Snapshot] = []
    for t, forwarding, _ in _instants(path, lambda *_: None) if chosen else ():
        if t in chosen:
            faults = forwarding.faults()
            by_fault = sorted(faults.items(), key=lambda pair: _WORST_FIRST.index(pair[1]))[
                :_MOST_PAIRS_TRACED
            ]
            pairs = [WrongPair(*pair, fault, *forwarding.broken_path(*pair)) for pair, fault in by_fault]
            pairs.sort(key=lambda pair: (_WORST_FIRST.index(pair.fault), -len(pair.path)))
            snapshots.append(Snapshot(t, chosen[t], len(faults), pairs[:_MOST_PAIRS_SHOWN]))
            if len(snapshots) == len(chosen):
                break
    return snapshots


def read_history(path: Path) -> History:
    history = History(header := next(read_timeline(path)))
    duration, flows = header["duration"], header["flows"]
    totals = {name: _Totals(duration) for name in ("throughput", "control", "cpu")}

    def see(record: Record, route_changed: bool) -> None:
        t, kind = record["t"], record["kind"]
        if route_changed:
            history.changes.append(t)
        elif kind in _HAPPENINGS:
            history.happenings.append(record)
        elif kind == "sample":
            totals["control"].add(record["router"], t, record["control_bytes"] * 8)
            totals["cpu"].add(record["router"], t, record.get("cpu_s"))
        elif kind == "flow" and not flows[record["flow"]]["probe"]:
            totals["throughput"].add(
                record["flow"], t, record["delivered"] * flows[record["flow"]]["size"] * 8
            )

    states = [(0.0, "waiting")]
    states += [(t, _state(forwarding, started)) for t, forwarding, started in _instants(path, see)]
    spans = [(t, end, state) for (t, state), (end, _) in pairwise([*states, (duration, "")]) if end > t]
    candidates: list[tuple[bool, float, float, float]] = []
    for state, group in groupby(spans, key=lambda span: span[2]):
        period = list(group)
        if state != "correct":
            history.periods.append((period[0][0], period[-1][1], state))
        if state not in ("correct", "waiting"):
            longest = max(period, key=lambda span: span[1] - span[0])
            candidates += ((span is longest, span[1] - span[0], span[0], span[1]) for span in period)
    history.changes = _thinned(history.changes)
    history.rates = {name: series for name, total in totals.items() if (series := total.series())}
    most = min(_MOST_SNAPSHOTS, max(_SNAPSHOT_PAIRS // len(header["routers"]) ** 2, 4))
    chosen = {start: end for _, _, start, end in sorted(candidates, reverse=True)[:most]}
    history.snapshots = _snapshots(path, chosen)
    return history

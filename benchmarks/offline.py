"""What needs no lab: the simulator, the analysis, and the route computation."""

import json
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

from benchmarks import spf
from benchmarks.figures import Figure, Target
from benchmarks.runs import Bench, Scenario, plan_of
from routebench.analysis.replay import measure
from routebench.errors import RoutebenchError
from routebench.record.layout import TIMELINE_FILE
from routebench.record.run import RunRecord
from routebench.run.execute import execute

_DURATION_S = 1200
_LONGER = 10
_EXTERNALS = 10_000


def _simulate(bench: Bench, scenario: Scenario, seed: int = 1) -> RunRecord:
    mesh24 = {"topology": "mesh24", "protocol": "ospf", "duration": f"{_DURATION_S}s"}
    record = execute(plan_of(mesh24 | scenario, "sim", seed), bench.new_folder("sim"))
    if record.row["status"] != "ok":
        raise RoutebenchError(f"the simulated run is {record.row['status']}: {record.row['reason']}")
    return record


def simulator(bench: Bench) -> Iterator[Figure]:
    speeds = [_DURATION_S / _simulate(bench, {}, seed).row["wall_s"] for seed in range(1, bench.repeat + 1)]
    work = f"mesh24, OSPFv3, default timers, {_DURATION_S} s on sim"
    yield Figure("sim", work, "scenario s a second", speeds, "real time", [1], Target("at least", 500))


def _first_part(whole: Path) -> Path:
    lines = whole.read_text().splitlines(keepends=True)
    lines = lines[: len(lines) // _LONGER - 1]
    part = whole.with_name("first-part.jsonl")
    part.write_text("".join(lines) + json.dumps({"t": json.loads(lines[-1])["t"], "kind": "end"}) + "\n")
    return part


def _cpu_s(timeline: Path) -> float:
    began = time.process_time()
    measure(timeline)
    return time.process_time() - began


def _peak_mb(timeline: Path) -> float:
    tracemalloc.start()
    try:
        measure(timeline)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def analysis(bench: Bench) -> Iterator[Figure]:
    events = [
        {"at": at, "every": "40s", "until": f"{_DURATION_S - 5}s", "link": ["BACK_3", "BACK_6"], "do": action}
        for at, action in (("5s", "down"), ("25s", "up"))
    ]
    # All that is wanted is a timeline, so the hellos are few and nothing else is throttled.
    settings = {"ospf": {"hello": "60s"}}
    whole = _simulate(
        bench, {"profile": "fast", "settings": settings, "events": events, "quiet_window": "2s"}
    )
    long = whole.folder / TIMELINE_FILE
    short = _first_part(long)
    work, peer, target = (
        f"analysis of a timeline {_LONGER} times as long",
        "its first tenth",
        Target("at most", 12),
    )
    ours, theirs = zip(*[(_cpu_s(long), _cpu_s(short)) for _ in range(bench.repeat)], strict=True)
    yield Figure("analysis", work, "s", ours, peer, theirs, target)
    yield Figure("analysis", "the same, peak heap", "MB", [_peak_mb(long)], peer, [_peak_mb(short)], target)
    yield _analysis_of_externals(bench)


def _analysis_of_externals(bench: Bench) -> Figure:
    """RIP on a line is the cheapest run for its number of routes."""
    lab = {"topology": "line3", "protocol": "rip", "duration": "20s"}
    lab_with_externals: Scenario = {**lab, "routers": {"r1": {"externals": _EXTERNALS}}}
    records = [_simulate(bench, lab_with_externals) for _ in range(bench.repeat)]
    ours = [_cpu_s(record.folder / TIMELINE_FILE) for record in records]
    theirs = [record.row["wall_s"] - took for record, took in zip(records, ours, strict=True)]
    work = f"analysis of a lab with {_EXTERNALS:,} externals"
    return Figure("analysis", work, "s", ours, "its simulation", theirs, Target("at most", 1))


def computation(bench: Bench) -> Iterator[Figure]:
    rounds = [spf.measure(seed=seed) for seed in range(1, bench.repeat + 1)]
    for change in rounds[0]:
        ours, theirs = ([each[change][kind] for each in rounds] for kind in ("incremental", "full"))
        work = f"250 routers, incremental or partial SPF: {change}"
        yield Figure("spf", work, "ms", ours, "full SPF", theirs, Target("under", 1))

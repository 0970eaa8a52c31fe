"""OSPF on mesh24: link down, link up, cold start and memory from the same runs; and what the harness adds."""

from collections.abc import Iterator
from functools import partial
from random import Random
from typing import NamedTuple

from benchmarks.figures import Figure, Samples, Target
from benchmarks.runs import Bench, Runs, Scenario, discards
from routebench.record.run import RunRecord

# Two of the backbone and one to the edge, each with ends of its own.
_LINKS = (("BACK_3", "BACK_6"), ("BACK_1", "BACK_8"), ("node_1", "BACK_2"))


class Pace(NamedTuple):
    """Seconds left for each step to settle."""

    start: float
    down: float
    up: float
    quiet_window: float


# BIRD originates an LSA at most every 5 s, so an event any sooner would measure that.
_PACES = {"builtin": Pace(5, 1, 2, 1.5), "frr": Pace(5, 1, 2, 1.5), "bird": Pace(14, 7, 3, 5.5)}


def _failures(impl: str, number: int) -> Scenario:
    """Each return comes at a random point between two hellos: the same point for every implementation."""
    pace, random = _PACES[impl], Random(number)
    at, events = pace.start, []
    for link in _LINKS[:2] if impl == "bird" else _LINKS:
        events.append({"at": f"{at:.3f}s", "link": list(link), "do": "down"})
        at += pace.down + random.random()
        events.append({"at": f"{at:.3f}s", "link": list(link), "do": "up"})
        at += pace.up
    timing = {"duration": f"{at:.3f}s", "quiet_window": f"{pace.quiet_window}s"}
    return {"topology": "mesh24", "impl": impl, "events": events} | timing


def _convergence_ms(runs: Runs, action: str) -> Samples:
    events = (event for record in runs.valid for event in record.events if event["event"] == action)
    return [event["convergence_s"] and event["convergence_s"] * 1000 for event in events]


def _cold_start_s(runs: Runs) -> Samples:
    """Only where it was over before the first event."""
    return runs.values(
        lambda record: (
            seconds
            if (seconds := record.row["stabilization_s"]) and seconds < record.events[0]["at_s"]
            else None
        )
    )


def mesh24(bench: Bench) -> Iterator[Figure]:
    peers = ["frr", "bird"] if bench.rows & {"link-up", "cold-start"} else ["frr"]
    runs = bench.compare(
        "mesh24", {impl: partial(_failures, impl) for impl in ("builtin", *peers)}, bench.repeat
    )
    ahead = Target("under", 1)
    rows = (
        (
            "link-down",
            "link down to last route change",
            "ms",
            partial(_convergence_ms, action="down"),
            ["frr"],
            Target("at most", 0.5),
        ),
        (
            "link-up",
            "link up to last route change",
            "ms",
            partial(_convergence_ms, action="up"),
            peers,
            ahead,
        ),
        ("cold-start", "cold start", "s", _cold_start_s, peers, ahead),
        (
            "memory",
            "PSS a router",
            "MB",
            lambda each: each.values(lambda run: run.row["memory_mb"]),
            ["frr"],
            Target("at most", 0.75),
        ),
    )
    for row, work, unit, read, against, target in rows:
        for impl in against:
            note = discards({name: runs[name] for name in ("builtin", impl)})
            ours, theirs, peer = read(runs["builtin"]), read(runs[impl]), runs[impl].product(impl)
            yield Figure(row, f"mesh24 {bench.family}, {work}", unit, ours, peer, theirs, target, note)


def _flapping(awake: bool, number: int) -> Scenario:
    """The routers converge for much of the run, so the percentile is not that of an idle lab."""
    link = list(_LINKS[number % len(_LINKS)])
    events = [
        {"at": at, "every": "200ms", "until": "5s", "link": link, "do": action}
        for at, action in (("2s", "down"), ("2.1s", "up"))
    ]
    return {"topology": "mesh24", "duration": "5.5s", "events": events, "keep_awake": awake}


def _lag_ms(record: RunRecord) -> float:
    return float(record.manifest["health"]["observer_lag_s"]["p99"]) * 1000


def harness(bench: Bench) -> Iterator[Figure]:
    forms = {"awake": partial(_flapping, True), "halting": partial(_flapping, False)}
    runs, target = bench.compare("harness", forms, bench.repeat), Target("under", 1, of_ratio=False)
    for form, work in (
        ("awake", "mesh24 flapping, what the harness adds at the 99th percentile"),
        ("halting", "the same, without keep_awake"),
    ):
        lags, note = runs[form].values(_lag_ms), discards({form: runs[form]})
        yield Figure("harness", work, "ms", lags, target=target, note=note)

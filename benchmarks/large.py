"""OSPF with many routes, and with many routers."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from benchmarks.figures import Figure, Target
from benchmarks.runs import Bench, Scenario, discards, samples_of
from routebench.run.record import RunRecord

_IMPLS = ("builtin", "frr")
_EXTERNALS = 10_000
_ROUTERS, _LINKS = 250, 500
_WITHIN_S, _QUIET_S = 60, 5


def _late_learner(impl: str, number: int) -> Scenario:
    """The announcer is the same for both, and answers a new neighbour at once: no hello is waited for."""
    routers = {"announcer": {"externals": _EXTERNALS}, "learner": {"impl": impl, "start": "2.5s"}}
    topology = {"routers": routers, "links": [{"ends": list(routers)}]}
    return {"topology": topology, "duration": "8s", "quiet_window": "2s"}


def _learned_all(record: RunRecord) -> bool:
    return len(record.routes["routes"]["learner"]) > _EXTERNALS


def _learning_s(record: RunRecord) -> float | None:
    return record.row["stabilization_s"] if _learned_all(record) else None


def _learner_cpu_s(record: RunRecord) -> float | None:
    totals = [sample["cpu_s"] for sample in samples_of(record) if sample["router"] == "learner"]
    return totals[-1] if _learned_all(record) else None


def externals(bench: Bench) -> Iterator[Figure]:
    runs = bench.compare("externals", {impl: partial(_late_learner, impl) for impl in _IMPLS}, bench.repeat)
    for work, read, target in (
        (f"learn and install {_EXTERNALS:,} externals, {bench.family}", _learning_s, Target("at most", 1.5)),
        ("the same, the learner's CPU time", _learner_cpu_s, None),
    ):
        ours, theirs = (runs[impl].values(read) for impl in _IMPLS)
        yield Figure("externals", work, "s", ours, runs["frr"].product("frr"), theirs, target, discards(runs))


def _many_routers(impl: str, number: int) -> Scenario:
    topology = {"generate": "random", "routers": _ROUTERS, "links": _LINKS}
    timing = {"duration": f"{_WITHIN_S + _QUIET_S}s", "quiet_window": f"{_QUIET_S}s"}
    return {"topology": topology, "impl": impl} | timing


def _correct_after_s(record: RunRecord) -> float | None:
    return record.row["stabilization_s"] if record.row["status"] == "ok" else None


def _peak_gb(record: RunRecord) -> float:
    peaks: defaultdict[str, float] = defaultdict(float)
    for sample in samples_of(record):
        peaks[sample["router"]] = max(peaks[sample["router"]], sample["memory_mb"] or 0)
    return sum(peaks.values()) / 1000


def scale(bench: Bench) -> Iterator[Figure]:
    runs = bench.compare("scale", {impl: partial(_many_routers, impl) for impl in _IMPLS}, rounds=1)
    for work, unit, read, target in (
        (
            f"{_ROUTERS} routers, {_LINKS} links, {bench.family}, cold start",
            "s",
            _correct_after_s,
            Target("at most", _WITHIN_S, of_ratio=False),
        ),
        ("the same, PSS of all routers", "GB", _peak_gb, Target("under", 4, of_ratio=False)),
    ):
        # Being valid is part of this target, so a discarded run misses it.
        ours, theirs = (runs[impl].values(read) or [None] for impl in _IMPLS)
        yield Figure("scale", work, unit, ours, runs["frr"].product("frr"), theirs, target, discards(runs))

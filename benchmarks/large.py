"""OSPF with many routes, and with many routers."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.figures import Figure, Target
from benchmarks.runs import Bench, Scenario, discards, plan_of, samples_of
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from routebench.record.run import RunRecord

_IMPLS = ("builtin", "frr")
_EXTERNALS = 10_000
_ROUTERS, _LINKS = 250, 500
_WITHIN_S, _QUIET_S, _SPREAD_S = 60, 5, 15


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


def _at_once(impl: str, number: int) -> Scenario:
    topology = {"generate": "random", "routers": _ROUTERS, "links": _LINKS}
    timing = {"profile": "default", "duration": f"{_WITHIN_S + _QUIET_S}s", "quiet_window": f"{_QUIET_S}s"}
    return {"topology": topology, "impl": impl, "settings": {"ospf": {"prioritize_hellos": True}}} | timing


def _paced(impl: str, number: int) -> Scenario:
    """Each router originates once and computes once, and not all at the same time."""
    scenario = _at_once(impl, number)
    plan = plan_of(scenario | {"protocol": "ospf", "impl": "builtin"}, "sim")
    starts = {
        each.name: {"start": f"{_SPREAD_S * place / _ROUTERS}s"} for place, each in enumerate(plan.routers)
    }
    links = [{"ends": [port.router for port in link.ports]} for link in plan.links]
    ospf = {
        "prioritize_hellos": True,
        "immediate_hello": True,
        "lsa_throttle": {"start": f"{_SPREAD_S + 1}s"},
        "flood_pacing": "400ms",
        "spf": {"schedule": "hold", "delay": "40s"},
    }
    return scenario | {"topology": {"routers": starts, "links": links}, "settings": {"ospf": ospf}}


def _correct_after_s(record: RunRecord) -> float | None:
    """From the first router's start to the last route change."""
    records = read_timeline(record.folder / TIMELINE_FILE)
    last = max((each["t"] for each in records if each["kind"] == "route"), default=None)
    return last if record.row["status"] == "ok" else None


def peak_gb(record: RunRecord) -> float:
    peaks: defaultdict[str, float] = defaultdict(float)
    for sample in samples_of(record):
        peaks[sample["router"]] = max(peaks[sample["router"]], sample["memory_mb"] or 0)
    return sum(peaks.values()) / 1000


def _scale(bench: Bench, row: str, how: str, scenario: Callable[[str, int], Scenario]) -> Iterator[Figure]:
    runs = bench.compare(row, {impl: partial(scenario, impl) for impl in _IMPLS}, rounds=1)
    start = f"{_ROUTERS} routers, {_LINKS} links, {bench.family}, {how}"
    for work, unit, read, target in (
        (start, "s", _correct_after_s, Target("at most", _WITHIN_S, of_ratio=False)),
        ("the same, PSS of all routers", "GB", peak_gb, Target("under", 4, of_ratio=False)),
    ):
        # Being valid is part of this target, so a discarded run misses it.
        ours, theirs = (runs[impl].values(read) or [None] for impl in _IMPLS)
        yield Figure(row, work, unit, ours, runs["frr"].product("frr"), theirs, target, discards(runs))


def paced(bench: Bench) -> Iterator[Figure]:
    return _scale(bench, "scale", "a start paced by timers", _paced)


def at_once(bench: Bench) -> Iterator[Figure]:
    return _scale(bench, "scale-at-once", "all started at once on default timers", _at_once)

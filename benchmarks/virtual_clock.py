"""The virtual clock: a long run against real time, and labs too large for a few cores on the real one."""

from collections.abc import Callable, Iterator
from functools import partial
from random import Random

from benchmarks.figures import Figure, Target
from benchmarks.large import peak_gb
from benchmarks.runs import Bench, Runs, Scenario, discards, plan_of
from routebench.record.run import RunRecord

_OSPF = {"protocol": "ospf", "profile": "default", "keep_awake": False, "clock": "virtual"}
_LONG_S = 1200
_SPEEDS = {"builtin": 100, "bird": 100, "frr": 20}
_FAILURE_AT_S, _LARGE_S = 45, 60
_AREAS, _ROUTERS_AN_AREA = 25, 40


def _if_correct(read: Callable[[RunRecord], float], runs: Runs) -> list[float | None]:
    """Being valid and correct is part of each target, so any other run misses it."""
    return [read(record) if record.row["status"] == "ok" else None for record in runs.valid + runs.discarded]


def _wall_s(record: RunRecord) -> float:
    return float(record.row["wall_s"])


def _long_run(impl: str, number: int) -> Scenario:
    return _OSPF | {"topology": "mesh24", "impl": impl, "duration": f"{_LONG_S}s"}


def speed(bench: Bench) -> Iterator[Figure]:
    runs = bench.compare("virtual", {impl: partial(_long_run, impl) for impl in _SPEEDS}, bench.repeat)
    for impl, least in _SPEEDS.items():
        who = "the built-in router" if impl == "builtin" else runs[impl].product(impl)
        work = f"mesh24 {bench.family}, default timers, {_LONG_S} s on the VIRTUAL CLOCK, {who}"
        speeds = _if_correct(lambda record: _LONG_S / _wall_s(record), runs[impl])
        target, note = Target("at least", least), discards({impl: runs[impl]})
        yield Figure("virtual", work, "scenario s a second", speeds, "real time", [1], target, note)


def _with_a_failure(scenario: Scenario) -> Scenario:
    """Of the first link, once the start is over."""
    scenario = _OSPF | scenario | {"duration": f"{_LARGE_S}s"}
    ends = [port.router for port in plan_of(scenario).links[0].ports]
    return scenario | {"events": [{"at": f"{_FAILURE_AT_S}s", "link": ends, "do": "down"}]}


def _flat(number: int) -> Scenario:
    return _with_a_failure({"topology": {"generate": "random", "routers": 250, "links": 500}})


def _in_areas(number: int) -> Scenario:
    """Each area is a ring with chords, behind one border router; those form a ring with chords too."""
    random, links, routers = Random(1), [], {}

    def ring(names: list[str], area: int) -> None:
        pairs = {frozenset(pair) for pair in zip(names, names[1:] + names[:1], strict=True)}
        while len(pairs) < 1.5 * len(names):
            pairs.add(frozenset(random.sample(names, 2)))
        links.extend({"ends": ends, "area": area} for ends in sorted(map(sorted, pairs)))

    ring([f"a{area}r0" for area in range(1, _AREAS + 1)], 0)
    for area in range(1, _AREAS + 1):
        names = [f"a{area}r{place}" for place in range(_ROUTERS_AN_AREA)]
        ring(names, area)
        settings = {"ospf": {"areas": [{"id": area, "type": "totally-stubby"}]}}
        routers |= {name: {"settings": settings} for name in names}
    return _with_a_failure({"topology": {"routers": routers, "links": links}})


def _large(
    bench: Bench, row: str, lab: str, scenario: Callable[[int], Scenario], most: tuple[float, float] | None
) -> Iterator[Figure]:
    runs = bench.compare(row, {"builtin": scenario}, rounds=1)
    work = f"{lab}, {bench.family}, started at once, then a link failure: {_LARGE_S} s on the VIRTUAL CLOCK"
    targets = [Target("at most", bound, of_ratio=False) for bound in most] if most else [None, None]
    seconds, memory = (_if_correct(read, runs["builtin"]) for read in (_wall_s, peak_gb))
    yield Figure(row, work, "s", seconds, "real time", [_LARGE_S], targets[0], discards(runs))
    yield Figure(row, "the same, PSS of all routers", "GB", memory, target=targets[1])


def flat(bench: Bench) -> Iterator[Figure]:
    return _large(bench, "virtual-250", "250 routers, 500 links", _flat, (180, 3))


def in_areas(bench: Bench) -> Iterator[Figure]:
    lab = f"{_AREAS * _ROUTERS_AN_AREA:,} routers in {_AREAS} totally stubby areas"
    return _large(bench, "virtual-1000", lab, _in_areas, None)

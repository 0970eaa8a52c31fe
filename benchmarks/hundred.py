"""OSPF on 100 routers that start at once: the whole command on `sim`, and the routers' CPU on a kernel."""

import json
from collections.abc import Iterator
from functools import partial

from benchmarks import baseline
from benchmarks.figures import Figure, Target
from benchmarks.runs import Bench, Scenario
from routebench.record.run import RunRecord

_TOPOLOGY = {"generate": "random", "routers": 100, "links": 200}
# By profile: when a link fails, and the end.
_SIMULATED_S = {"fast": (10, 20), "default": (45, 60)}
_START_S = 20  # BIRD originates an LSA at most every 5 s, and needs several


def simulated(bench: Bench) -> Iterator[Figure]:
    bench.folder.mkdir(parents=True, exist_ok=True)
    for profile, (failure_s, duration_s) in _SIMULATED_S.items():
        scenario = {"topology": _TOPOLOGY, "protocol": "ospf", "family": bench.family, "profile": profile}
        failure = {"at": f"{failure_s}s", "link": ["r1", "r2"], "do": "down"}
        path = bench.folder / f"hundred-{profile}.yaml"
        path.write_text(json.dumps(scenario | {"duration": f"{duration_s}s", "events": [failure]}))
        ours, theirs = baseline.time_both(bench, "sim-100", ["run", str(path), "--backend", "sim"])
        work = f"the whole command on sim: 100 routers, {bench.family}, profile {profile}, {duration_s} s"
        yield Figure("sim-100", work, "s", ours, baseline.PEER, theirs, Target("at most", 0.4))


def _cold_start(impl: str, number: int) -> Scenario:
    return {"topology": _TOPOLOGY, "impl": impl, "duration": f"{_START_S}s", "keep_awake": False}


def _cpu_s(record: RunRecord) -> float | None:
    """Only of a start that ended with a route from every router to every other."""
    loopbacks, tables = record.routes["loopbacks"], record.routes["routes"]
    complete = loopbacks and all(
        tables.get(router, {}).get(loopback)
        for router in loopbacks
        for other, loopback in loopbacks.items()
        if other != router
    )
    return float(record.row["cpu_s"]) if complete else None


def cold_start_cpu(bench: Bench) -> Iterator[Figure]:
    """Waiting for a core makes a run's times invalid, but is no part of its CPU time: such runs count."""
    scenarios = {impl: partial(_cold_start, impl) for impl in ("builtin", "bird")}
    runs = bench.compare("cpu-100", scenarios, bench.repeat)
    invalid = {
        impl: [record for record in each.discarded if record.row["status"] == "invalid"]
        for impl, each in runs.items()
    }
    ours, theirs = ([_cpu_s(record) for record in runs[impl].valid + invalid[impl]] for impl in scenarios)
    note = "; ".join(
        f"{impl}: {len(records)} invalid but counted ({records[-1].row['reason'].partition(';')[0]})"
        for impl, records in invalid.items()
        if records
    )
    work = f"100 routers, {bench.family}, started at once: their CPU time in the first {_START_S} s"
    yield Figure(
        "cpu-100", work, "s", ours, runs["bird"].product("bird"), theirs, Target("at most", 1.5), note
    )

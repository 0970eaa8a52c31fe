"""Holds the virtual clock to the real one, and to itself under load. docs/virtual-clock.md has the method.

    python -m scripts.check_virtual_clock [loss] [link] [cores] [soak]

Exit status: 0 when every check holds, and 1 otherwise. The real-speed runs need a machine with nothing else
to do, and those of `loss` take 20 minutes.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

import pandas as pd
from scipy import stats

import routebench
from routebench.backends.base import load_backend
from routebench.model.plan import LinkEvent, Plan
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from routebench.run.execute import execute

Verdicts = Iterator[tuple[bool, str]]

_FEWEST_RUNS, _SPARE_RUNS = 10, 2
_TRUSTED = ["ok", "unsettled"]
_LINK_AGREEMENT, _CORES_AGREEMENT = 0.3, 0.25
_SOAK_LABS, _SOAK_START_UP_S = 200, 20
_MESH24_LINKS = (("BACK_3", "BACK_6"), ("BACK_1", "BACK_8"), ("node_1", "BACK_2"))


def _run(scenario: dict[str, Any], out: Path, **options: Any) -> routebench.Results:
    """What `--keep` already holds is not run again."""
    return routebench.run_scenario(scenario, out=out, resume=out.exists(), check=False, **options)


@contextmanager
def _beside_busy_processes() -> Iterator[None]:
    """One on each core, so that the lab cannot have one to itself."""
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in os.sched_getaffinity(0)]
    try:
        for spinner, core in zip(spinners, os.sched_getaffinity(0), strict=True):
            os.sched_setaffinity(spinner.pid, [core])
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


@contextmanager
def _on_cores(count: int) -> Iterator[None]:
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, every)


def _mean_and_margin(values: "pd.Series[float]") -> tuple[float, float]:
    """Of the 95% interval."""
    return values.mean(), stats.t.ppf(0.975, len(values) - 1) * values.sem()


def loss(folder: Path) -> Verdicts:
    scenario: dict[str, Any] = {"topology": "line2", "protocol": ["rip", "ospf"], "impl": ["builtin", "frr"]}
    scenario |= {"duration": "1200s", "link_defaults": {"network": "broadcast", "loss": "40%"}}
    repeat = _FEWEST_RUNS + _SPARE_RUNS
    real = _run(scenario, folder / "loss-real", repeat=repeat, jobs=4 * repeat).runs
    virtual = _run(scenario, folder / "loss-virtual", repeat=repeat, clock="virtual").runs
    for protocol, impl in real[["protocol", "impl"]].drop_duplicates().itertuples(index=False):
        sides = [
            runs[(runs["protocol"] == protocol) & (runs["impl"] == impl) & runs["status"].isin(_TRUSTED)]
            for runs in (real, virtual)
        ]
        for metric in ("instability_pct", "instability_count"):
            (one, margin), (other, other_margin) = (_mean_and_margin(side[metric]) for side in sides)
            yield (
                min(map(len, sides)) >= _FEWEST_RUNS and abs(one - other) <= margin + other_margin,
                f"{impl} {protocol}, {metric}: real {one:.3g} ± {margin:.2g} ({len(sides[0])} valid runs), "
                f"virtual {other:.3g} ± {other_margin:.2g} ({len(sides[1])})",
            )


def _link_down_ms(results: routebench.Results) -> list[float]:
    events = results.events
    return list(events[events["event"] == "down"]["convergence_s"].dropna() * 1000)


def link(folder: Path) -> Verdicts:
    scenario: dict[str, Any] = {"topology": "ring3", "protocol": "ospf", "family": "ipv4", "profile": "fast"}
    scenario |= {"duration": "8s", "quiet_window": "1s"}
    scenario |= {"events": [{"at": "6s", "link": ["r1", "r2"], "do": "down"}]}
    for impl in ("builtin", "frr"):
        options: dict[str, Any] = {"impl": impl, "repeat": _FEWEST_RUNS + _SPARE_RUNS, "jobs": 1}
        awake = scenario | {"keep_awake": True}  # a core that has halted takes time to start again
        real = _link_down_ms(_run(awake, folder / f"link-real-{impl}", retry=2, **options))
        virtual = _link_down_ms(_run(scenario, folder / f"link-virtual-{impl}", clock="virtual", **options))
        if min(len(real), len(virtual)) < _FEWEST_RUNS:
            yield False, f"{impl}: only {len(real)} real and {len(virtual)} virtual runs were valid"
            continue
        yield (
            abs(median(virtual) / median(real) - 1) <= _LINK_AGREEMENT,
            f"{impl}, link down on ring3: real {median(real):.2f} ms ({len(real)} runs), "
            f"virtual {median(virtual):.2f} ms ({len(virtual)})",
        )


def cores(folder: Path) -> Verdicts:
    events = [
        {"at": f"{6 + 4 * place + later}s", "link": list(ends), "do": action}
        for place, ends in enumerate(_MESH24_LINKS * 2)
        for later, action in ((0, "down"), (1.5, "up"))
    ]
    scenario: dict[str, Any] = {"topology": "mesh24", "protocol": "ospf", "family": "ipv4", "profile": "fast"}
    scenario |= {"duration": "31s", "quiet_window": "1s", "events": events, "clock": "virtual"}
    settings = {
        "one core": lambda: _on_cores(1),
        "two cores": lambda: _on_cores(2),
        "beside busy processes": _beside_busy_processes,
    }
    for impl in ("builtin", "frr"):
        samples: dict[str, list[float]] = {name: [] for name in settings}
        for seed in (1, 2, 3):  # in turns, so that a drift of the machine falls on all alike
            for place, (name, setting) in enumerate(settings.items()):
                with setting():
                    out = folder / f"cores-{impl}-{place}-{seed}"
                    samples[name] += _link_down_ms(_run(scenario, out, impl=impl, seed=seed))
        medians = {name: median(each or [float("inf")]) for name, each in samples.items()}
        yield (
            max(medians.values()) / min(medians.values()) - 1 <= _CORES_AGREEMENT,
            f"{impl}, link down on mesh24: "
            + ", ".join(f"{name} {ms:.2f} ms ({len(samples[name])} events)" for name, ms in medians.items()),
        )


def soak_plan(seed: int) -> Plan:
    """A small lab whose timers leave little room, with probes, in which at most one link goes down."""
    random = Random(seed)
    impl = random.choice(["builtin", "builtin", "builtin", "frr", "bird"])
    protocol = random.choice(["rip", "ospf", "eigrp", "dopt"] if impl == "builtin" else ["ospf", "bgp"])
    routers = random.randint(3, 6)
    scenario: dict[str, Any] = {"topology": f"ring{routers}", "protocol": protocol, "impl": impl}
    scenario |= {"family": "ipv6" if protocol == "dopt" else random.choice(["ipv4", "ipv6"])}
    scenario |= {"profile": "fast", "duration": "45s", "quiet_window": "3s", "clock": "virtual"}
    scenario["link_defaults"] = random.choice([{}, {}, {"delay": "5ms"}, {"rate": "2Mbit", "delay": "1ms"}])
    scenario["probes"] = [{"from": "r1", "to": "r3", "start": f"{_SOAK_START_UP_S}s", "interval": "100ms"}]
    if protocol == "ospf" and random.random() < 0.5:
        scenario["settings"] = {"bfd": {"interval": "100ms"}}
    if random.random() < 0.5:
        scenario["events"] = [{"at": f"{random.uniform(22, 25):.3f}s", "link": ["r1", "r2"], "do": "down"}]
    [plan] = plan_runs(load_scenario(scenario), seed=seed)
    return plan


def _last_session_s(timeline: Path) -> float:
    """When the last end of a link first carried a route, within the start-up.

    Two of FRR's bgpd that call each other a few link delays apart may drop both connections, on the real
    clock too. They try again seconds later, when the lab has long been correct by the way round the ring.
    """
    first_used: dict[tuple[str, int], float] = {}
    for each in read_timeline(timeline):
        if each["kind"] == "route" and each["t"] < _SOAK_START_UP_S:
            for link, _ in each["via"]:
                first_used.setdefault((each["router"], link), each["t"])
    return max(first_used.values())


def soak_faults(plan: Plan, folder: Path) -> list[str]:
    """What happened in it that the scenario does not explain."""
    load_backend(plan.backend).require(plan)
    record = execute(plan, folder)
    if record.row["status"] != "ok":
        return [f"{record.row['status']}: {record.row['reason']}"]
    cut = min((event.at for event in plan.events if isinstance(event, LinkEvent)), default=plan.duration)
    started = record.row["stabilization_s"]
    if (plan.impl, plan.protocol) == ("frr", "bgp"):
        started = max(started, _last_session_s(folder / TIMELINE_FILE))
    settled = started + plan.quiet_window
    faults = []
    for each in read_timeline(folder / TIMELINE_FILE):
        if each["kind"] == "note" and each["name"] == "neighbor_down":
            if each["t"] < cut or each["router"] not in ("r1", "r2"):
                faults.append(f"{each['router']} lost a neighbour at {each['t']:.3f} s")
        elif each["kind"] == "route" and settled < each["t"] < cut:
            faults.append(f"{each['router']} changed a route at {each['t']:.3f} s")
    if not plan.events and record.row["probe_outage_s"]:
        faults.append(f"probes were lost for {record.row['probe_outage_s']} s")
    return faults


def soak(folder: Path) -> Verdicts:
    faulty = 0
    labs = Path(tempfile.mkdtemp(prefix="soak-", dir=folder))
    with _beside_busy_processes():
        for seed in range(1, _SOAK_LABS + 1):
            plan = soak_plan(seed)
            if faults := soak_faults(plan, labs / str(seed)):
                faulty += 1
                yield False, f"seed {seed}, {plan.impl} {plan.protocol}: {faults[0]}"
    yield not faulty, f"{_SOAK_LABS} seeded labs beside busy processes: {faulty} show something unexplained"


CHECKS: dict[str, Callable[[Path], Verdicts]] = {"link": link, "cores": cores, "soak": soak, "loss": loss}


def main() -> int:
    parser = argparse.ArgumentParser("python -m scripts.check_virtual_clock")
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"{', '.join(CHECKS)}; default: all")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the runs here, and reuse those it has")
    options = parser.parse_args()
    for name in set(options.checks) - set(CHECKS):
        parser.error(f"unknown check {name!r}; choose from {', '.join(CHECKS)}")
    missed = False
    with tempfile.TemporaryDirectory(prefix="routebench-") as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in options.checks or CHECKS:
            for holds, words in CHECKS[name](folder):
                print(f"{'holds ' if holds else 'MISSED'} {name}: {words}", flush=True)
                missed |= not holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

"""The whole command `survey mesh24`: each link and router fails both ways, with OSPF on default timers."""

import subprocess
import sys
import time
from collections.abc import Iterator

import routebench
from benchmarks.figures import Figure, Target
from benchmarks.runs import Bench

_SURVEY = ("survey", "mesh24", "--set", "profile=default")
_FAILURES = 2 * (49 + 24)


def _seconds(bench: Bench, row: str, flags: tuple[str, ...]) -> float | None:
    """None unless every failure was measured."""
    out = bench.new_folder(row)
    command = [sys.executable, "-m", "routebench", *_SURVEY, *flags, "--out", str(out)]
    began = time.perf_counter()
    done = subprocess.run([*command, "--set", f"family={bench.family}"], capture_output=True, text=True)
    took = time.perf_counter() - began
    if done.returncode not in (0, 1):
        raise routebench.RoutebenchError(f"the survey failed: {done.stderr.strip()}")
    failures = routebench.load_results(out, check=False).failures
    return took if failures is not None and (failures["status"] == "ok").sum() == _FAILURES else None


def _figure(bench: Bench, row: str, where: str, most_s: float, *flags: str) -> Figure:
    samples = [_seconds(bench, row, flags) for _ in range(bench.repeat)]
    work = f"a survey of mesh24's {_FAILURES} failures, {where}"
    return Figure(row, work, "s", samples, target=Target("under", most_s, of_ratio=False))


def simulated(bench: Bench) -> Iterator[Figure]:
    yield _figure(bench, "survey-sim", "SIMULATED", 30, "--backend", "sim")


def on_the_virtual_clock(bench: Bench) -> Iterator[Figure]:
    yield _figure(bench, "survey-virtual", "on the kernel's VIRTUAL CLOCK", 300, "--clock", "virtual")

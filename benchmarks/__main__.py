"""Exit status: 0 when every target is met, 1 when one is not, 2 when a row could not be measured."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from benchmarks import (
    baseline,
    building,
    convergence,
    dopt_forwarding,
    hundred,
    large,
    offline,
    surveys,
    virtual_clock,
)
from benchmarks.figures import Figure, Target, as_markdown, describe_machine, write_csv
from benchmarks.runs import Bench
from routebench.errors import RoutebenchError


def forwarding(bench: Bench) -> Iterator[Figure]:
    for size in (1500, 100):
        ours, theirs = dopt_forwarding.packets_per_second(size)
        work = f"forwarding with dopt's header, {size} bytes"
        yield Figure("dopt", work, "packets/s", [ours], "without it", [theirs], Target("at least", 0.8))


# Rows that share a function come from the same runs. The one that loads the machine most goes last.
ROWS: dict[str, Callable[[Bench], Iterator[Figure]]] = {
    **dict.fromkeys(("link-down", "link-up", "cold-start", "memory"), convergence.mesh24),
    "harness": convergence.harness,
    "build": building.build,
    "externals": large.externals,
    "dopt": forwarding,
    "sim": offline.simulator,
    "demo": baseline.demo,
    "sim-100": hundred.simulated,
    "survey-sim": surveys.simulated,
    "survey-virtual": surveys.on_the_virtual_clock,
    "analysis": offline.analysis,
    "spf": offline.computation,
    "virtual": virtual_clock.speed,
    "virtual-250": virtual_clock.flat,
    "virtual-1000": virtual_clock.in_areas,
    "cpu-100": hundred.cold_start_cpu,
    "scale": large.paced,
    "scale-at-once": large.at_once,
}
_USUAL = [row for row in ROWS if row != "scale-at-once"]


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Measure each row beside its peer.")
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; default: all but the last"
    )
    parser.add_argument("--family", choices=("ipv4", "ipv6"), default="ipv4", help="OSPFv2 (default) or v3")
    parser.add_argument("--repeat", type=int, default=3, metavar="N", help="rounds of each row (default: 3)")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the measured rows here")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the runs in this new folder")
    options = parser.parse_args(argv)
    for row in options.rows:
        if row not in ROWS:
            parser.error(f"unknown row {row!r}; choose from {', '.join(ROWS)}")
    if options.repeat < 1:
        parser.error("--repeat: give 1 or more")
    if options.keep and options.keep.exists():
        parser.error(f"--keep: {options.keep} exists; name a new folder")
    return options


def main(argv: Sequence[str] | None = None) -> int:
    options, machine = _parse(argv), describe_machine()
    wanted = [row for row in ROWS if row in (options.rows or _USUAL)]
    figures: list[Figure] = []
    unmeasured = False
    with tempfile.TemporaryDirectory(prefix="routebench-") as scratch:
        bench = Bench(options.keep or Path(scratch), options.family, options.repeat, frozenset(wanted))
        for work in dict.fromkeys(ROWS[row] for row in wanted):
            names = ", ".join(row for row in wanted if ROWS[row] is work)
            print(f"measuring {names}", file=sys.stderr)
            try:
                figures += [figure for figure in work(bench) if figure.row in wanted]
            except RoutebenchError as error:
                print(f"{names} not measured: {error}", file=sys.stderr)
                unmeasured = True
            if figures and options.csv:
                write_csv(options.csv, figures, machine)
    print(as_markdown(figures, machine))
    verdicts = {figure.verdict for figure in figures}
    return 2 if unmeasured or "not measured" in verdicts else int("not met" in verdicts)


if __name__ == "__main__":
    sys.exit(main())

"""Measures each convergence technique on and off, in the scenarios of scenarios/techniques/."""

import argparse
import re
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, inf, isnan, nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from routebench.analysis.statistics import TRUSTED, describe
from routebench.errors import InputError, PrerequisiteError
from routebench.model.plan import Plan
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import Record, read_timeline
from routebench.record.run import RunRecord
from routebench.report.wording import format_value
from routebench.run.sweep import run_sweep
from scripts.study import ROOT, describe_machine

SCENARIOS = ROOT / "scenarios/techniques"
PAGE = ROOT / "docs/techniques.md"
_SAMPLE_MARGIN_S = 0.05  # a sample this close to an event falls before it in one run, and after in another


@dataclass(frozen=True)
class Method:
    timed: str  # whose convergence: the median over the events of this kind, the "last" event, or the "start"
    also: str = ""  # a key of ALSO
    jobs: int | None = None  # labs side by side: all of them, unless processing takes a large share
    speedup: float = 1


METHODS = {
    "detection": Method("blackhole"),
    "distance-vector": Method("blackhole"),
    "dropouts": Method("last", "adjacency_losses"),
    "flapping": Method("last", "route_changes", jobs=5, speedup=2),
    "slow-link": Method("last", "adjacency_losses", jobs=2),
    "unanswered": Method("last"),
    "busy-router": Method("start", "timer_lateness_s", jobs=1),
    "refresh": Method("start", speedup=10),
    "dead-router": Method("fail", "route_changes", jobs=4, speedup=2),
    "small-change": Method("set", jobs=1),
    "prefix-change": Method("down", jobs=1),
    "large-change": Method("down", "lost_pair_s", jobs=1),
    "alternate": Method("down", "probe_outage_s"),
    "multipath": Method("start", "late_loss_pct", jobs=1),
    "u-turn": Method("down", "probe_outage_s", jobs=1),
    "tunnel": Method("down", "probe_outage_s", jobs=1),
    "micro-loop": Method("down", "probe_outage_s", jobs=1),
    "several-metrics": Method("down", "late_loss_pct"),
    "restart": Method("restart", "probe_outage_s"),
    "plain-routers": Method("fail", "adjacency_losses"),
}
COLUMNS = {
    "convergence_s": "Convergence",
    "outage_s": "Outage",
    "spf_runs": "SPF runs",
    "control_packets": "Packets",
    "cpu_s": "CPU",
}
ALSO = {
    "adjacency_losses": "neighbours lost",
    "route_changes": "route changes",
    "timer_lateness_s": "latest timer",
    "probe_outage_s": "probe outage",
    "lost_pair_s": "pair-seconds lost",
    "late_loss_pct": "data lost in the second half",
}


def steady(backend: str) -> list[str]:
    """The overrides that milliseconds need."""
    return [] if backend == "sim" else ["keep_awake=true"]


def run_plans(plans: Sequence[Plan], out: Path, jobs: int, second_try: bool = True) -> list[RunRecord]:
    """A run that the machine made invalid is tried once more, beside fewer others. Both tries are kept."""
    records = run_sweep(plans, out, jobs=jobs).records
    invalid = [place for place, record in enumerate(records) if record.row["status"] == "invalid"]
    if invalid and second_try:
        print(f"{len(invalid)} invalid, tried again: {records[invalid[0]].row['reason']}", file=sys.stderr)
        again = run_sweep(
            [plans[place] for place in invalid], Path(f"{out}-again"), jobs=ceil(jobs / 2)
        ).records
        for place, record in zip(invalid, again, strict=True):
            records[place] = record
    return records


def median(values: Sequence[float | None]) -> float:
    """A value that was never reached ranks above the others."""
    return describe(np.array(values, dtype=float), never_is_worst=True)["median"]


def counts_since(record: RunRecord, since: float) -> dict[str, float]:
    """What happened from `since` to the end, and how many routes were held then."""
    routes: dict[tuple[str, str], list[Any]] = {}
    before: dict[str, Record] = {}
    counts = dict.fromkeys(("spf", "neighbor_down", "bfd_down", "route_changes", "sessions_before"), 0.0)
    for entry in read_timeline(record.folder / TIMELINE_FILE):
        kind, counted = entry["kind"], entry["t"] >= since
        if kind == "sample" and entry["t"] < since - _SAMPLE_MARGIN_S * record.row["speedup"]:
            before[entry["router"]] = entry
        elif kind == "note" and counted and entry["name"] in counts:
            counts[entry["name"]] += 1
        elif kind == "note" and not counted:
            counts["sessions_before"] += {"bfd_up": 1, "bfd_down": -1}.get(entry["name"], 0)
        elif kind == "route":
            place, via = (entry["router"], entry["prefix"]), sorted(entry["via"], key=str)
            counts["route_changes"] += counted and routes.get(place, []) != via
            routes[place] = via
    for total in ("control_packets", "cpu_s"):
        whole = record.row[total]
        counts[total] = nan if whole is None else whole - sum(each[total] or 0 for each in before.values())
    return counts | {"routes": sum(map(bool, routes.values()))}


def loss_pct_since(record: RunRecord, since: float) -> float | None:
    """Of what the flows and probes offered from then on."""
    first: dict[int, Record] = {}
    last: dict[int, Record] = {}
    for entry in read_timeline(record.folder / TIMELINE_FILE):
        if entry["kind"] == "flow" and entry["t"] >= since:
            last[entry["flow"]] = entry
            first.setdefault(entry["flow"], entry)
    offered, delivered = (
        sum(last[flow][count] - first[flow][count] for flow in last) for count in ("offered", "delivered")
    )
    return max(100 * (1 - delivered / offered), 0.0) if offered else None  # a queue may have drained


def _figures(record: RunRecord, method: Method) -> dict[str, float | None]:
    row, events = record.row, record.events
    counts = counts_since(record, min((event["at_s"] for event in events if event["at_s"]), default=0))
    timed = events[-1:] if method.timed == "last" else [e for e in events if e["event"] == method.timed]
    lateness = record.manifest.get("health", {}).get("timer_lateness_s", {})
    return {
        "convergence_s": median([event["convergence_s"] for event in timed] or [row["stabilization_s"]]),
        "outage_s": row["outage_s"],
        "spf_runs": counts["spf"] if row["protocol"] == "ospf" else None,
        "control_packets": counts["control_packets"],
        "cpu_s": counts["cpu_s"],
        "adjacency_losses": counts["neighbor_down"],
        "route_changes": counts["route_changes"],
        "timer_lateness_s": lateness.get("worst"),
        "probe_outage_s": row["probe_outage_s"],
        "lost_pair_s": row["lost_pair_s"],
        "late_loss_pct": loss_pct_since(record, row["duration_s"] / 2),
        "routes": counts["routes"],
    }


def measure(
    name: str, backend: str, out: Path, overrides: Sequence[str] = ()
) -> tuple[pd.DataFrame, list[RunRecord]]:
    """A row for each label of the scenario. A run that cannot be trusted has no figures."""
    method, simulated = METHODS[name], backend == "sim"
    scenario = load_scenario(str(SCENARIOS / f"{name}.yaml"), [*steady(backend), *overrides])
    plans = plan_runs(scenario, backend=backend, speedup=1 if simulated else method.speedup)
    records = run_plans(plans, out / name, 1 if simulated else method.jobs or len(plans))
    rows = [
        {key: record.row[key] for key in ("scenario", "technique", "backend", "speedup", "status", "reason")}
        | (_figures(record, method) if record.row["status"] in TRUSTED else {})
        for record in records
    ]
    figures = [*COLUMNS, *ALSO, "routes"]
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys([*table, *figures])))
    table[figures] = table[figures].astype(float)
    # A run that ends with fewer routes than its fellows has not done the same work.
    table.loc[table["routes"] < table["routes"].max(), "convergence_s"] = nan
    return table, records


def _cells(row: dict[Any, Any]) -> list[str]:
    if row["status"] not in TRUSTED:
        return [row["status"], *[""] * len(COLUMNS)]
    cells = [format_value(column, row[column]) for column in COLUMNS]
    if isnan(row["convergence_s"]):
        cells[0] = "never"
    also = METHODS[row["scenario"]].also
    return [*cells, f"{ALSO[also]}: {format_value(also, row[also])}" if also and row[also] < inf else ""]


def markdown(lines: Sequence[Sequence[str]], numeric: range = range(0)) -> str:
    """Padded, so that it reads in a terminal too. The first line holds the headings."""
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    rule = ["-" * (width - 1) + "-:"[place in numeric] for place, width in enumerate(widths)]

    def padded(line: Sequence[str]) -> str:
        cells = (f"{cell:{'<>'[place in numeric]}{widths[place]}}" for place, cell in enumerate(line))
        return f"| {' | '.join(cells)} |\n"

    return "".join(map(padded, [lines[0], rule, *lines[1:]]))


def render(table: pd.DataFrame) -> str:
    lines, previous = [["Scenario", "Technique", *COLUMNS.values(), "Also"]], None
    for row in table.to_dict("records"):
        title = row["scenario"] + (f", SPED UP {row['speedup']:g}x" if row["speedup"] != 1 else "")
        lines.append([title if title != previous else "", row["technique"], *_cells(row)])
        previous = title
    return markdown(lines, range(2, 2 + len(COLUMNS)))


def publish(target: str, table: pd.DataFrame, text: str, record: RunRecord, keep: bool) -> None:
    """Prints `text` under its provenance. With `keep` it also replaces the target's part of the page."""
    backend, manifest = record.row["backend"], record.manifest
    command = f"make {target} KEEP=1" + (f" BACKEND={backend}" if backend != "netns" else "")
    where = (
        "SIMULATED in virtual time"
        if backend == "sim"
        else f"On the kernel, with {describe_machine(manifest)}"
    )
    date = manifest["started"][:10]
    print(f"\n{where}.\n\n{text}")
    if keep:
        kept = table.assign(command=command, source=where, date=date)
        kept.to_csv(ROOT / f"results/{target}.csv", index=False, float_format="%.6g")
        part = re.compile(f"(<!-- {target} -->\n).*?(<!-- end -->)", re.DOTALL)
        new = f"{where}; `{command}`, {date}.\n\n{text}"
        page = part.sub(lambda found: found[1] + new + found[2], PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(page, encoding="utf-8")


def parse_options(target: str, description: str | None, names: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog=f"python -m scripts.{target}", description=description)
    parser.add_argument("only", nargs="*", metavar="NAME", help=f"some of: {', '.join(names)}")
    parser.add_argument("--backend", default="netns")
    parser.add_argument("--keep", action="store_true", help="update results/ and docs/techniques.md")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the runs go into a new folder here")
    options = parser.parse_args()
    if unknown := [name for name in options.only if name not in names]:
        parser.error(f"there is no {unknown[0]!r}; choose from {', '.join(names)}")
    if options.only and options.keep:
        parser.error("a kept table is one whole measurement; leave out the names, or --keep")
    options.only = list(dict.fromkeys(options.only or names))
    options.out /= f"{target}-{time.strftime('%Y%m%d-%H%M%S')}"
    return options


def exit_with(main: Callable[[], int]) -> None:
    try:
        sys.exit(main())
    except (InputError, PrerequisiteError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)


def main() -> int:
    options = parse_options("techniques", __doc__, list(METHODS))
    tables = []
    for number, name in enumerate(options.only, 1):
        print(f"[{number}/{len(options.only)}] {options.out / name}", file=sys.stderr)
        table, records = measure(name, options.backend, options.out)
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    publish("techniques", table, render(table), records[0], options.keep)
    untrusted = table[~table["status"].isin(TRUSTED)]
    for row in untrusted.itertuples():
        print(f"{row.scenario}, {row.technique}: {row.status}: {row.reason}")
    print(f"{len(table) - len(untrusted)} of {len(table)} runs are valid")
    return int(not untrusted.empty)


if __name__ == "__main__":
    exit_with(main)

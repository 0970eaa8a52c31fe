"""Holds profile `subsecond` on mesh24 to its three targets, and says of each whether it is met."""

import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from math import inf

import pandas as pd

from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.run import RunRecord
from routebench.report.wording import format_value
from scripts.techniques import (
    SCENARIOS,
    counts_since,
    exit_with,
    markdown,
    median,
    parse_options,
    publish,
    run_plans,
    steady,
)

SCENARIO = str(SCENARIOS / "subsecond.yaml")
CONVERGENCE_S = 0.150
PROBE_OUTAGE_S = 0.010
STARTED_S = 16
LINK_ENDS = 98
PHASES = ("detection", "propagation", "computation", "installation")


@dataclass(frozen=True)
class Finding:
    target: str
    value: float
    measured: str
    met: bool


def _time(seconds: float) -> str:
    return format_value("_s", seconds) if seconds < inf else "never"


def _spread(record: RunRecord, action: str, metric: str) -> tuple[float, float, int]:
    """The median, the worst, and the number of events."""
    values = [event[metric] for event in record.events if event["event"] == action]
    return median(values), max(inf if value is None else value for value in values), len(values)


def _blackhole(record: RunRecord) -> Finding:
    middle, worst, count = _spread(record, "blackhole", "convergence_s")
    phases = ", ".join(f"{phase} {_time(_spread(record, 'blackhole', f'{phase}_s')[0])}" for phase in PHASES)
    return Finding(
        f"A black-holed link converges in under {_time(CONVERGENCE_S)}, as the median of {count}",
        middle,
        f"median {_time(middle)}, worst {_time(worst)}; medians of {phases}",
        middle < CONVERGENCE_S,
    )


def _alternate(record: RunRecord) -> Finding:
    middle, worst, count = _spread(record, "down", "probe_outage_s")
    return Finding(
        f"Each of {count} carrier losses costs protected probes under {_time(PROBE_OUTAGE_S)}",
        worst,
        f"median {_time(middle)}, worst {_time(worst)}",
        worst < PROBE_OUTAGE_S,
    )


def _idle(record: RunRecord) -> Finding:
    counts, seconds = counts_since(record, STARTED_S), record.row["duration_s"] - STARTED_S
    alarms = max(counts["bfd_down"], counts["neighbor_down"])
    measured = (
        f"{alarms:g} alarms and {counts['route_changes']:g} route changes; "
        f"BFD on {counts['sessions_before']:g} link ends; "
        f"{counts['control_packets'] / seconds:,.0f} packets a second"
    )
    if record.row["cpu_s"] is not None:
        measured += f"; {counts['cpu_s'] / seconds:.2f} cores for all routers"
    quiet = alarms == counts["route_changes"] == 0 and counts["sessions_before"] == LINK_ENDS
    return Finding(f"No false alarm in {seconds:g} idle seconds", alarms, measured, quiet)


CHECKS: dict[str, Callable[[RunRecord], Finding]] = {
    "blackhole": _blackhole,
    "alternate": _alternate,
    "idle": _idle,
}


def judge(check: str, record: RunRecord) -> dict[str, object]:
    """Only an `ok` run meets a target. An invalid one keeps its figures, beside the reason to doubt them."""
    status, reason = record.row["status"], record.row["reason"]
    finding = Finding(check, inf, "nothing", False) if status == "failed" else CHECKS[check](record)
    met = finding.met and status == "ok"
    verdict = "met" if met else "NOT MET" if status == "ok" else f"NOT MET: the run is {status}: {reason}"
    return {"check": check, **asdict(finding), "met": met, "status": status, "verdict": verdict}


def main() -> int:
    options = parse_options("subsecond", __doc__, list(CHECKS))
    rows = []
    for check in options.only:
        scenario = load_scenario(SCENARIO, [f"check={check}", *steady(options.backend)])
        [plan] = plan_runs(scenario, backend=options.backend)
        print(f"{options.out / check}: {plan.duration:g} s", file=sys.stderr)
        [record] = run_plans([plan], options.out / check, 1, second_try=check != "idle")
        rows.append(judge(check, record))
        print(f"  {rows[-1]['measured']}: {rows[-1]['verdict']}", file=sys.stderr)
    table = pd.DataFrame(rows)
    lines = [["Target", "Measured", "Verdict"], *table[["target", "measured", "verdict"]].to_numpy().tolist()]
    publish("subsecond", table, markdown(lines), record, options.keep)
    return int(not table["met"].all())


if __name__ == "__main__":
    exit_with(main)

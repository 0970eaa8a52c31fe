"""A scenario whose numbers are known beforehand."""

import csv

from routebench.record.layout import RESULT_FILE
from routebench.record.run import RunRecord
from tests.kernel.labs import records

BLACKHOLE_S, UP_S, DOWN_S, DURATION_S = 0.25, 0.35, 0.6, 0.9
PACE_S = 0.11  # after this much silence the judge takes these routers to have finished
QUIET_S = 0.03
ROUTERS = ["r1", "r2", "r3"]
SCENARIO = {
    "topology": "line3",
    "protocol": "rip",
    "settings": {"rip": {"triggered_min": "5ms", "triggered_max": "10ms"}},
    "duration": f"{DURATION_S}s",
    "quiet_window": f"{QUIET_S}s",
    "events": [
        {"at": f"{BLACKHOLE_S}s", "link": ["r1", "r2"], "do": "blackhole"},  # too short for RIP to notice
        {"at": f"{UP_S}s", "link": ["r1", "r2"], "do": "up"},
        {"at": f"{DOWN_S}s", "link": ["r2", "r3"], "do": "down"},
    ],
}
_ROUNDING_S = 1e-5


def _is_near(value, expected):
    return value is not None and abs(value - expected) < _ROUNDING_S


def _checks(record):
    row, folder = record.row, record.folder
    blackhole, up, down = record.events
    loopbacks, routes = record.routes["loopbacks"], record.routes["routes"]
    reached = {r: {d: routes[r][p] for d, p in loopbacks.items() if p in routes[r]} for r in ROUTERS}
    yield "the last routes", reached == {"r1": {"r2": ["r2"]}, "r2": {"r1": ["r1"]}, "r3": {}}
    yield "loop_s", row["loop_s"] == 0
    started = max(each["t"] for each in records(folder, "router"))
    changes = [each["t"] for each in records(folder, "route")]
    cut, mended, lost = (each["t"] for each in records(folder, "event"))
    lateness = record.manifest["health"]["event_lateness_s"]["worst"] + _ROUNDING_S
    for t, due in ((cut, BLACKHOLE_S), (mended, UP_S), (lost, DOWN_S)):
        yield f"the time of the event at {due} s", -_ROUNDING_S <= t - due <= lateness
    if "start-up had been quiet" in row["warnings"]:  # the run says itself that the rest overlap
        return
    stabilization, convergence = max(t for t in changes if t < cut) - started, max(changes) - lost
    apart = lost - mended > QUIET_S  # unless the `up` came late
    later = (mended - cut) + convergence if apart else max(changes) - cut
    yield "stabilization_s", _is_near(row["stabilization_s"], stabilization)
    yield "instability_count", row["instability_count"] == 1 + apart
    yield "cumulative_instability_s", _is_near(row["cumulative_instability_s"], stabilization + later)
    # Both faults split the line, so routes turn stale, but no connected pair is ever cut off.
    yield "outage_s", (row["outage_count"], row["outage_s"]) == (0, 0)
    yield "convergence_s of the black hole", blackhole["convergence_s"] is None
    if min(lost - mended, DURATION_S - max(changes)) > PACE_S + _ROUNDING_S:  # unless an event came late
        yield "convergence_s of the repair", up["convergence_s"] == 0
        yield "convergence_s", convergence > 0 and _is_near(down["convergence_s"], convergence)
    else:
        yield "an unfinished convergence_s", None in (up["convergence_s"], down["convergence_s"])
    # 6 loopbacks and 2 far links are learned. Then r3 loses its 3 routes, r2 loses 1 and r1 loses 2.
    yield "route_changes", row["route_changes"] == 8 + 6
    yield "the costs", all(row[key] > 0 for key in ("control_packets", "cpu_s", "memory_mb"))


def judge(out):
    """The run's status, "none" if it has no result, and what is wrong with what the folder holds."""
    rows = (
        list(csv.DictReader((out / "runs.csv").read_text().splitlines()))
        if (out / "runs.csv").exists()
        else []
    )
    wrong = ["runs.csv has a torn row" for row in rows if None in row.values()]
    results = list(out.glob(f"runs/*/{RESULT_FILE}"))
    if not results:
        return "none", wrong + ["runs.csv has a row of no run" for _ in rows]
    record = RunRecord.read(results[0].parent)
    status = record.row["status"]
    wrong += ["runs.csv differs from the run" for row in rows if row["status"] != status]
    if status == "ok":
        wrong += [f"ok, but wrong in {name}" for name, holds in _checks(record) if not holds]
    elif not record.row["reason"]:
        wrong.append(f"{status} without a reason")
    return status, wrong

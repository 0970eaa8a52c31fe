"""One plan in, one finished run folder out."""

import platform
import time
import traceback
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from routebench import __version__
from routebench.analysis.metrics import METRICS_REVISION
from routebench.analysis.replay import RunMetrics, measure
from routebench.backends.base import load_backend
from routebench.errors import RoutebenchError
from routebench.model.clocks import clock_of
from routebench.model.plan import Plan
from routebench.record.columns import EVENT_COLUMNS, RUN_RESULTS
from routebench.record.layout import MANIFEST_FILE, ROUTES_FILE, TIMELINE_FILE
from routebench.record.outcome import Outcome
from routebench.record.run import RESULTS_FORMAT, Row, RunRecord, write_json
from routebench.run.conditions import conditions_of
from routebench.run.machine import this_machine
from routebench.run.source import source_digest

ERROR_FILE = "error.log"
_DIGITS = 6


def execute(plan: Plan, folder: Path, progress: Callable[[float], None] = lambda t: None) -> RunRecord:
    """The run is named after `folder`, which must not exist yet. What goes wrong in it makes it `failed`."""
    folder.mkdir(mode=0o700, parents=True)
    began = time.monotonic()
    manifest = _manifest(plan, folder.name)
    write_json(folder / MANIFEST_FILE, manifest)
    outcome = Outcome()
    try:
        outcome = load_backend(plan.backend).execute(plan, folder, progress)
        metrics = measure(folder / TIMELINE_FILE)
    except RoutebenchError as error:
        metrics = RunMetrics("failed", str(error))
    except Exception as error:
        (folder / ERROR_FILE).write_text(traceback.format_exc(), encoding="utf-8")
        metrics = RunMetrics("failed", f"{type(error).__name__}: {error} (see {ERROR_FILE})")
    manifest["versions"] |= outcome.versions
    manifest |= {"mechanisms": outcome.mechanisms, "health": outcome.health}
    write_json(folder / MANIFEST_FILE, manifest)
    write_json(folder / ROUTES_FILE, {"loopbacks": metrics.loopbacks, "routes": metrics.routes})
    costs = {"setup_s": outcome.setup_s, "teardown_s": outcome.teardown_s, "wall_s": time.monotonic() - began}
    return _record(plan, folder, metrics, costs)


def record_failure(plan: Plan, folder: Path, reason: str) -> RunRecord:
    """For a run whose process was lost."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for draft in folder.glob(".*.draft"):
        draft.unlink()
    write_json(folder / MANIFEST_FILE, _manifest(plan, folder.name))
    return _record(plan, folder, RunMetrics("failed", reason), {})


def _manifest(plan: Plan, run: str) -> dict[str, Any]:
    return {
        "format": RESULTS_FORMAT,
        "run": run,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "protocol": plan.protocol,
        "impl": plan.impl,
        "backend": plan.backend,
        "seed": plan.seed,
        "speedup": plan.speedup,
        "clock": clock_of(plan),
        "swept": dict(plan.swept),
        "versions": {"routebench": __version__, "python": platform.python_version()},
        "source_digest": source_digest(),
        "metrics_revision": METRICS_REVISION,
        "conditions": asdict(conditions_of(plan)),
        "kernel": platform.release(),
        "machine": this_machine(),
        "mechanisms": {},
        "scenario": dict(plan.resolved),
    }


def _rounded(value: object) -> object:
    return round(value, _DIGITS) if isinstance(value, float) else value


def _record(plan: Plan, folder: Path, metrics: RunMetrics, costs: Row) -> RunRecord:
    known: Row = {"status": metrics.status, "reason": metrics.reason, **metrics.figures, **costs}
    known |= {"family": plan.family, "profile": plan.profile, "duration_s": plan.duration, "tries": 1}
    known |= {"speedup": plan.speedup, "warnings": "; ".join([*plan.warnings, *metrics.warnings])}
    known["clock"] = clock_of(plan)
    row: Row = {"run": folder.name, "scenario": plan.scenario, "protocol": plan.protocol, "impl": plan.impl}
    row |= {"backend": plan.backend, "seed": plan.seed}
    row |= {key: value for key, value in plan.swept.items() if key not in row}
    row |= {column: _rounded(known.get(column)) for column in RUN_RESULTS}
    events = [
        {column: _rounded(event.get(column)) for column in EVENT_COLUMNS}
        for event in (vars(event) | event.figures | {"run": folder.name} for event in metrics.events)
    ]
    record = RunRecord(folder, row, events)
    record.write()
    return record

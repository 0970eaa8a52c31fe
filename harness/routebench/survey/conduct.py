"""Runs a survey's labs, and a fresh one for each failure that could not be measured."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from routebench.analysis.expectations import missed_by_trials, missed_expectations
from routebench.analysis.settling import BEGAN_TOO_SOON
from routebench.model.plan import Plan
from routebench.model.scenario import Scenario
from routebench.record.columns import EVENT_METRICS
from routebench.record.layout import TIMELINE_FILE
from routebench.record.run import Row, RunRecord
from routebench.record.statuses import TRUSTED
from routebench.run.folder import ResultFolder
from routebench.run.sweep import Listener, run_sweep
from routebench.survey.failures import Failure, Selection
from routebench.survey.labs import Lab, plan_labs
from routebench.survey.protection import protection_at
from routebench.survey.ranking import write_tables
from routebench.survey.restored import times_in_first_state

# What a survey's `expect` asks of each failure. Any other column is asked of each lab.
_OF_A_TRIAL = (*EVENT_METRICS, "status")
_NOT_JUDGED = r"\d+ (?:of \d+|such) pairs [^;]*are not judged[^;]*"  # see analysis/settling.py and policy.py


def _trial(lab: Lab, record: RunRecord, at: float, status: str, reason: str, figures: Row) -> Row:
    plan, target = lab.plan, lab.failures[at].target
    places = {router.name: place for place, router in enumerate(plan.routers)}
    return {
        **plan.swept,
        **{column: record.row[column] for column in ("run", "protocol", "impl", "seed")},
        **{column: figures.get(column) for column in EVENT_METRICS},
        "why_empty": figures.get("why_empty"),
        "at_s": at,
        "target": target.name,
        "event": lab.failures[at].way,
        "status": status,
        "reason": reason,
        "kind": target.kind,
        "links": " ".join(map(str, target.links)),
        "routers": " ".join(str(places[name]) for name in target.routers),
    }


def _worked_in_time(lab: Lab, record: RunRecord) -> bool:
    """Later, a failure may have cut off the very part that did not work."""
    return bool(record.row["first_correct_s"] < min(lab.failures))


def _not_judged(record: RunRecord) -> str:
    """What a lab as written leaves out of its figures must be seen beside them."""
    return "; ".join(re.findall(_NOT_JUDGED, record.row["warnings"] or ""))


class _Survey:
    """Steers the sweep: see `run.folder.Steering`."""

    def __init__(self, labs: list[Lab]) -> None:
        self._labs = {id(lab.plan): lab for lab in labs}
        self._trials: dict[str, list[Row]] = {}  # by run

    @property
    def trials(self) -> list[Row]:
        return [trial for run in sorted(self._trials) for trial in self._trials[run]]

    def further_plans(self, plan: Plan, record: RunRecord) -> list[Plan]:
        outcomes = list(self._read(self._labs[id(plan)], record))
        self._trials[record.folder.name] = [each for each in outcomes if not isinstance(each, Lab)]
        further = [each for each in outcomes if isinstance(each, Lab)]
        self._labs |= {id(lab.plan): lab for lab in further}
        return [lab.plan for lab in further]

    def write_tables(self, folder: Path, swept: list[str]) -> None:
        write_tables(folder, self.trials, swept)

    def _read(self, lab: Lab, record: RunRecord) -> Iterator[Row | Lab]:
        """For each failure, its trial or the lab that is to try it again."""

        def alone(failure: Failure, patient: bool = False) -> Lab:
            return lab.network.lab([failure], restore_last=False, patient=patient)

        status, reason = record.row["status"], record.row["reason"]
        if status == "failed" and len(lab.failures) > 1:  # it may be the doing of just one
            yield from map(alone, lab.failures.values())
        elif status not in TRUSTED:
            yield from (_trial(lab, record, at, status, reason, {}) for at in lab.failures)
        elif record.row["outage_s"] is None or (lab.plan.obstacles and not _worked_in_time(lab, record)):
            reason = f"the network never worked: {reason or '; '.join(lab.plan.obstacles)}"
            yield from (_trial(lab, record, at, "unsettled", reason, {}) for at in lab.failures)
        else:
            timeline, first = record.folder / TIMELINE_FILE, min(lab.failures)
            sound = times_in_first_state(timeline, lab.failures, lab.network.usual.calm)
            figures = {event["at_s"]: event for event in reversed(record.events)}
            links = {at: each.target.links for at, each in lab.failures.items() if not each.target.routers}
            protection = protection_at(timeline, lab.plan, links)
            # A lab as written may work by halves for longer than its files show.
            too_soon = not lab.patient and BEGAN_TOO_SOON in (record.row["warnings"] or "")
            for at, failure in lab.failures.items():
                began_well = _worked_in_time(lab, record) and first in sound and at in sound and not too_soon
                if began_well and None not in (figures[at]["convergence_s"], figures[at]["outage_s"]):
                    trial = _trial(lab, record, at, "ok", _not_judged(record), figures[at])
                    yield trial | protection.get(at, {})
                elif not lab.patient:
                    yield alone(failure, patient=began_well or at == first)
                elif began_well:
                    why = "; ".join(filter(None, (reason, record.row["warnings"])))
                    why = f"not settled after {lab.plan.duration - at:g}s: {why}"
                    yield _trial(lab, record, at, "unsettled", why, figures[at])
                else:
                    why = f"routes were wrong or still changing {at:g}s after the start, before any failure"
                    yield _trial(lab, record, at, "unsettled", why, {})


@dataclass(frozen=True)
class Surveyed:
    folder: ResultFolder
    misses: list[str]  # of the scenario's `expect`


def conduct(
    scenario: Scenario,
    selection: Selection,
    planning: Mapping[str, Any],
    running: Mapping[str, Any],
    listener: Listener | None = None,
) -> Surveyed:
    """`planning` holds the keywords of `plan_runs`, and `running` those of `run_sweep`."""
    labs = plan_labs(scenario, selection, planning)
    if listener:
        if scenario.data.get("events"):
            listener.remark("the scenario's own events are left out")
        listener.remark(f"{sum(len(lab.failures) for lab in labs)} failures to measure")
    survey, plans = _Survey(labs), [lab.plan for lab in labs]
    folder = run_sweep(plans, description=scenario.description, listener=listener, steering=survey, **running)
    of_trials = [each for each in scenario.expect if each.column in _OF_A_TRIAL]
    of_labs = [each for each in scenario.expect if each not in of_trials]
    misses = [*missed_by_trials(of_trials, survey.trials), *missed_expectations(of_labs, folder.records)]
    return Surveyed(folder, misses)

"""What changed between two result folders, beyond noise. docs/sweeps.md gives the rule."""

from dataclasses import dataclass, field
from math import isnan
from typing import Literal

import numpy as np

from routebench.analysis.metrics import METRICS, NEVER_IS_WORST
from routebench.analysis.statistics import Sample, Values, describe, samples
from routebench.errors import InputError
from routebench.record.results import Results

_SMALLEST_SHARE = 0.1
_SMALLEST_SHARE_OF_SINGLE_RUNS = 0.5
_SINGLE_RUN_MARGIN = 10  # times the smallest difference
_FALSE_ALARM_RATE = 0.05  # over the whole comparison


@dataclass(frozen=True)
class Change:
    cell: str
    what: str
    old: float
    new: float
    verdict: Literal["regression", "improvement", "changed"]
    basis: str


@dataclass
class Comparison:
    cells: int = 0
    changes: list[Change] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def regressed(self) -> bool:
        return any(change.verdict == "regression" for change in self.changes)


def _chance(old: Values, new: Values) -> float:
    """Welch's test; Student's where one side is a single run."""
    from scipy.stats import ttest_ind_from_stats  # slow to import

    if not old.std() and not new.std():
        return float(old.mean() == new.mean())
    sides = [(side.mean(), side.std(ddof=1) if len(side) > 1 else 0.0, len(side)) for side in (old, new)]
    return float(ttest_ind_from_stats(*sides[0], *sides[1], equal_var=min(len(old), len(new)) == 1).pvalue)


def _change(old: Sample, new: Sample, worse: bool, basis: str) -> Change:
    medians = (describe(side.values, side.metric in NEVER_IS_WORST)["median"] for side in (old, new))
    what = f"{old.metric}, {old.event}" if old.event else old.metric
    verdict: Literal["regression", "improvement", "changed"]
    verdict = "changed" if METRICS[old.metric].is_cost else "regression" if worse else "improvement"
    return Change(" ".join(old.cell), what, next(medians), next(medians), verdict, basis)


def _count_changed(old_count: int, old_total: int, new_count: int, new_total: int) -> bool:
    """From none to half or more, or back; or by Fisher's exact test."""
    old_share, new_share = old_count / old_total, new_count / new_total
    if old_share == new_share:
        return False
    if min(old_share, new_share) == 0 and max(old_share, new_share) >= 0.5:
        return True
    from scipy.stats import fisher_exact  # slow to import, and seldom needed

    table = [[old_count, old_total - old_count], [new_count, new_total - new_count]]
    return bool(fisher_exact(table).pvalue < _FALSE_ALARM_RATE)


def _status_change(old: Sample, new: Sample) -> Change | None:
    totals = [sum(side.statuses.values()) for side in (old, new)]
    bad = [total - side.statuses["ok"] for total, side in zip(totals, (old, new), strict=True)]
    newly_failed = new.statuses["failed"] > 0 and not old.statuses["failed"]
    if not newly_failed and not _count_changed(bad[0], totals[0], bad[1], totals[1]):
        return None
    worse = newly_failed or bad[1] / totals[1] > bad[0] / totals[0]
    basis = f"of {totals[0]} and {totals[1]} runs"
    return Change(
        " ".join(old.cell), "runs not ok", bad[0], bad[1], "regression" if worse else "improvement", basis
    )


def _notes(
    old: Results, new: Results, old_cells: set[tuple[str, ...]], new_cells: set[tuple[str, ...]]
) -> list[str]:
    notes = [f"only in {old.folder}: {' '.join(cell)}" for cell in sorted(old_cells - new_cells)]
    notes += [f"only in {new.folder}: {' '.join(cell)}" for cell in sorted(new_cells - old_cells)]
    for column in ("scenario", "backend", "family", "profile", "duration_s", "speedup"):
        before, after = (", ".join(sorted(set(map(str, side.runs.get(column, []))))) for side in (old, new))
        if before != after:
            notes.append(f"{column} differs: {before} against {after}")
    return notes


def compare(old: Results, new: Results) -> Comparison:
    before, after = ({(s.cell, s.event, s.metric): s for s in samples(side)} for side in (old, new))
    old_cells, new_cells = ({cell for cell, _, _ in side} for side in (before, after))
    if not old_cells & new_cells:
        raise InputError(
            f"{old.folder} and {new.folder} have no cell in common; compare runs of one scenario"
        )
    comparison = Comparison(len(old_cells & new_cells), notes=_notes(old, new, old_cells, new_cells))
    lone_events = {event for cell, event, _ in before.keys() ^ after.keys() if cell in old_cells & new_cells}
    comparison.notes += [f"only on one side: {event}" for event in sorted(lone_events)]
    candidates: list[tuple[float, Sample, Sample, bool]] = []
    for key, was in before.items():
        now = after.get(key)
        smallest = METRICS[was.metric].smallest_change
        if now is None or smallest is None:
            continue
        if was.metric == "stabilization_s" and (change := _status_change(was, now)):
            comparison.changes.append(change)
        old_values, new_values = (side.values[~np.isnan(side.values)] for side in (was, now))
        if was.metric in NEVER_IS_WORST and len(was.values) and len(now.values):
            empty = len(was.values) - len(old_values), len(now.values) - len(new_values)
            if _count_changed(empty[0], len(was.values), empty[1], len(now.values)):
                worse = empty[1] / len(now.values) > empty[0] / len(was.values)
                basis = (
                    f"never reached in {empty[0]} of {len(was.values)}, then {empty[1]} of {len(now.values)}"
                )
                comparison.changes.append(_change(was, now, worse, basis))
                continue
        if not len(old_values) or not len(new_values):
            continue
        difference, base = float(new_values.mean() - old_values.mean()), float(old_values.mean())
        if len(old_values) == len(new_values) == 1:
            smaller = min(base, base + difference)
            if abs(difference) > max(smallest * _SINGLE_RUN_MARGIN, _SMALLEST_SHARE_OF_SINGLE_RUNS * smaller):
                comparison.changes.append(_change(was, now, difference > 0, "single runs"))
        else:
            matters = abs(difference) > max(smallest, _SMALLEST_SHARE * base)
            if matters or old_values.std() or new_values.std():
                candidates.append(
                    (_chance(old_values, new_values) if matters else 1.0, was, now, difference > 0)
                )
    # Holm's correction: a large sweep must not raise an alarm by its size alone.
    for rank, (chance, was, now, worse) in enumerate(sorted(candidates, key=lambda each: each[0])):
        if isnan(chance) or chance * (len(candidates) - rank) > _FALSE_ALARM_RATE:
            break
        comparison.changes.append(_change(was, now, worse, f"p = {chance:.1g}"))
    if any(len(side[key].values) == 1 for side in (before, after) for key in before.keys() & after.keys()):
        comparison.notes.append("a single run shows no noise, so only large changes are seen; use --repeat 5")
    return comparison

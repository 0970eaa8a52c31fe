"""What changed between two result folders, beyond noise. docs/sweeps.md gives the rule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isnan, nan, sqrt
from typing import Literal

import numpy as np

from routebench.analysis.metrics import METRICS
from routebench.analysis.noise import Noise
from routebench.analysis.permutation import find_rises
from routebench.analysis.statistics import (
    Sample,
    Values,
    cells,
    describe,
    describe_together,
    samples,
    word_for_never,
)
from routebench.errors import InputError
from routebench.record.conditions import Conditions, read_conditions
from routebench.record.results import Results
from routebench.record.statuses import TRUSTED

_SMALLEST_SHARE = 0.1
_SMALLEST_SHARE_OF_SINGLE_RUNS = 0.5
_SINGLE_RUN_MARGIN = 10  # times the smallest difference
# Of the 5% that the whole comparison may have. The rest is for the rule that goes by the timers.
_FALSE_ALARMS_BY_CHANCE = 0.02
_UNSETTLED = "runs unsettled"
_SETTINGS = ("scenario", "backend", "clock", "family", "profile", "duration_s", "speedup")

Cell = tuple[str, ...]
Verdict = Literal["regression", "improvement", "changed"]


@dataclass(frozen=True)
class Change:
    cell: str
    what: str
    old: float  # the median; infinite if it was never reached
    new: float
    verdict: Verdict
    basis: str
    words: tuple[str, str] = ("", "")  # for an old and a new median that is infinite


@dataclass(frozen=True)
class Sensitivity:
    cell: str
    event: str
    metric: str
    rise: float  # about the least that would have been seen; infinite if none would


@dataclass
class Comparison:
    cells: int = 0
    changes: list[Change] = field(default_factory=list)
    not_compared: list[str] = field(default_factory=list)
    sensitivities: list[Sensitivity] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def regressed(self) -> bool:
        return any(change.verdict == "regression" for change in self.changes)

    @property
    def passed(self) -> bool:
        return not self.regressed and not self.not_compared


class _Side:
    """One folder."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.runs = dict(cells(results.runs, results.cell_keys))
        self.samples = {(each.cell, each.event, each.metric): each for each in samples(results)}
        self.trusted = {cell for cell, runs in self.runs.items() if runs["status"].isin(TRUSTED).any()}
        for cell in self.trusted if results.trials is None else ():
            like, runs = self.samples[cell, "", "outage_s"], self.runs[cell]
            unsettled = np.array(runs["status"][runs["status"].isin(TRUSTED)] == "unsettled", np.float64)
            self.samples[cell, "", _UNSETTLED] = replace(like, metric=_UNSETTLED, values=unsettled)
        seeds = results.runs.get("seed", results.runs["run"])
        self._seed_of = dict(zip(results.runs["run"], seeds.factorize()[0], strict=True))
        self._seeds = seeds.nunique()

    def by_seed(self, sample: Sample, never: float) -> Values:
        column = np.full(self._seeds, nan)
        column[[self._seed_of[run] for run in sample.runs]] = np.minimum(sample.values, never)
        return column

    def conditions(self, cell: Cell) -> Conditions | None:
        return read_conditions(self.results.run_folder(self.runs[cell]["run"].iloc[0]))

    def noise(self, cell: Cell, conditions: Conditions) -> Noise:
        return Noise(conditions, self.results, self.runs[cell])


@dataclass
class _Figure:
    """One metric of one cell, on both sides."""

    was: Sample
    now: Sample
    noises: tuple[Noise, Noise]

    def __post_init__(self) -> None:
        self.old, self.new = (side.values[~np.isnan(side.values)] for side in (self.was, self.now))
        metric = METRICS.get(self.was.metric)
        self.is_cost = bool(metric and metric.is_cost)
        self.smallest = metric.smallest_change if metric else _SMALLEST_SHARE
        self.reached = np.concatenate([side[np.isfinite(side)] for side in (self.old, self.new)])

    def change(self, worse: bool, basis: str) -> Change:
        cell, metric, event = " ".join(self.was.cell), self.was.metric, self.was.event
        verdict: Verdict = "changed" if self.is_cost else "regression" if worse else "improvement"
        if metric == _UNSETTLED:
            basis = f"of {len(self.old)} and {len(self.new)} runs; {basis}"
            return Change(cell, metric, self.old.sum(), self.new.sum(), verdict, basis)
        old, new = (
            inf if isnan(median := describe(side)["median"]) else median for side in (self.old, self.new)
        )
        if verdict == "improvement" and self.was.unknown:  # nobody knows that it was worse
            verdict = "changed"
        words = self._word(self.was), self._word(self.now)
        return Change(cell, f"{metric}, {event}" if event else metric, old, new, verdict, basis, words)

    def _word(self, *of: Sample) -> str:
        return word_for_never(describe_together(of), self.was.metric)

    def _gap_needed(self, lower: Values) -> tuple[float, float]:
        """Between the two sides' nearest runs; and the part of it that the timers explain."""
        runs = min(len(self.old), len(self.new))
        # If nothing changed, both sides have the same noise. If something did, it may have added some.
        reach = min(noise.reach(self.was.metric, self.was.event) for noise in self.noises)
        share = max(_SMALLEST_SHARE_OF_SINGLE_RUNS / runs, _SMALLEST_SHARE)
        floor = (self.smallest or 0) * max(_SINGLE_RUN_MARGIN / runs, 1)
        return max(reach / sqrt(runs), floor, share * lower.max()), reach

    def beyond_the_timers(self) -> Change | None:
        failing = [side == (1 if self.was.metric == _UNSETTLED else inf) for side in (self.old, self.new)]
        fewer, more = sorted(side.mean() for side in failing)
        lossless, bounded = any(n.lossless for n in self.noises), any(n.bounded for n in self.noises)
        if fewer == 0 and ((lossless and more >= 0.5) or (bounded and more == 1)):
            old, new = (f"{side.sum()} of {len(side)}" for side in failing)
            word = self._word(self.was, self.now) if self.was.unknown or self.now.unknown else "never"
            basis = "none on one side" if self.was.metric == _UNSETTLED else f"{word} in {old}, then {new}"
            return self.change(bool(failing[1].any()), basis)
        if self.was.metric != _UNSETTLED and not fewer:
            for low, high in ((self.old, self.new), (self.new, self.old)):
                if high.min() - low.max() > self._gap_needed(low)[0]:
                    return self.change(high is self.new, "more than the timers explain")
        return None

    def visible_beyond_the_timers(self) -> float:
        needed, reach = self._gap_needed(self.old)
        spread = float(np.ptp(self.reached))
        return needed + (max(reach, spread) if min(len(self.old), len(self.new)) == 1 else spread)


def _judge(figures: Sequence[_Figure], old: _Side, new: _Side, comparison: Comparison) -> None:
    if not figures:
        return
    # "Never" counts as twice the worst that was reached.
    nevers = [2 * each.reached.max(initial=0) + 1 for each in figures]
    before = np.column_stack([old.by_seed(each.was, n) for each, n in zip(figures, nevers, strict=True)])
    after = np.column_stack([new.by_seed(each.now, n) for each, n in zip(figures, nevers, strict=True)])
    typical = np.nanmean(np.vstack([before, after]), axis=0)
    smallest = np.maximum([each.smallest or 0 for each in figures], _SMALLEST_SHARE * typical)
    rises = find_rises(before, after, smallest, _FALSE_ALARMS_BY_CHANCE)
    falls = find_rises(after, before, smallest, _FALSE_ALARMS_BY_CHANCE)
    for figure, rise, fall, visible in zip(figures, rises.chance, falls.chance, rises.visible, strict=True):
        if change := figure.beyond_the_timers():
            comparison.changes.append(change)
        elif min(rise, fall) <= _FALSE_ALARMS_BY_CHANCE:
            comparison.changes.append(figure.change(rise < fall, f"p = {min(rise, fall):.1g}"))
        elif not figure.is_cost and figure.was.metric != _UNSETTLED:
            if np.isfinite(figure.old).all() and np.isfinite(figure.new).all():
                visible = min(visible, figure.visible_beyond_the_timers())
            elif visible > figure.reached.max(initial=0):  # more than "never" is taken for
                visible = inf
            was = figure.was
            comparison.sensitivities.append(Sensitivity(" ".join(was.cell), was.event, was.metric, visible))


def _lost_its_values(was: Sample, now: Sample) -> bool:
    return bool(np.isfinite(was.values).any() and np.isnan(now.values).all())


def _not_compared(old: _Side, new: _Side) -> Iterator[str]:
    for side in (old, new):
        if side.results.unfinished:
            yield f"{side.results.folder} is incomplete: {side.results.shortfall}; finish it with --resume"
    for cell in old.runs:
        if cell not in new.runs:
            yield f"{' '.join(cell)}: not in {new.results.folder}"
            continue
        for side in (old, new):
            if cell not in side.trusted:
                yield f"{' '.join(cell)}: every run in {side.results.folder} is invalid or failed"
    for key, was in old.samples.items():
        cell, event, metric = key
        if cell not in old.trusted or cell not in new.trusted or metric == _UNSETTLED:
            continue
        if key not in new.samples:
            if metric == "convergence_s":
                yield f"{' '.join(cell)}, {event}: not in {new.results.folder}"
        elif metric == "convergence_s" and not (len(was.values) and len(new.samples[key].values)):
            yield f"{' '.join(cell)}, {event}: every run of it on one side is invalid or failed"
        elif (metric, event) == ("probe_outage_s", "") and _lost_its_values(was, new.samples[key]):
            yield f"{' '.join(cell)}, {metric}: {new.results.folder} has no probe"


def _notes(old: _Side, new: _Side) -> Iterator[str]:
    there = new.results.folder
    yield from (f"only in {there}: {' '.join(cell)}" for cell in new.runs if cell not in old.runs)
    added = (key[1] for key in new.samples if key[0] in old.runs and key[1] and key not in old.samples)
    yield from (f"only in {there}: {event}" for event in dict.fromkeys(added))
    for (cell, event, metric), was in old.samples.items():
        if metric in ("convergence_s", "outage_s") and was.unknown and not np.isfinite(was.values).any():
            word = word_for_never(describe_together([was]), metric)
            yield f"{' '.join(cell)}, {event}: the old {metric} is {word}, so no rise in it can be seen"
    for column in _SETTINGS:
        before, after = (
            ", ".join(sorted(set(map(str, side.results.runs.get(column, []))))) for side in (old, new)
        )
        if before and after and before != after:
            yield f"{column} differs: {before} against {after}"
    revisions = [side.results.revisions for side in (old, new)]
    if len({*revisions[0], *revisions[1]}) > 1:
        before, after = (" and ".join(map(str, each)) or "unknown" for each in revisions)
        yield (
            f"the revision of the metrics differs: {before} against {after}; "
            "a figure may have changed with its definition, so run the older scenario again"
        )
    if not any(side.results.revisions for side in (old, new)):
        yield "neither folder has its runs' manifests, so what timers and loss explain may count as a change"
    for side in (old, new):
        if invalid := int((side.results.runs["status"] == "invalid").sum()):
            yield f"{invalid} invalid runs of {side.results.folder} are left out; see --retry"


def _failures(old: _Side, new: _Side) -> Iterator[Change]:
    for cell in (cell for cell in old.runs if cell in new.runs):
        before, after = (side.runs[cell]["status"] == "failed" for side in (old, new))
        if before.any() != after.any():
            verdict: Verdict = "regression" if after.any() else "improvement"
            basis = f"of {len(before)} and {len(after)} runs"
            yield Change(" ".join(cell), "runs failed", before.sum(), after.sum(), verdict, basis)


def _noises(old: _Side, new: _Side, cell: Cell) -> tuple[Noise, Noise]:
    """A baseline is often kept without its runs' folders. The other side then speaks for it."""
    before, after = old.conditions(cell), new.conditions(cell)
    return old.noise(cell, before or after or Conditions()), new.noise(cell, after or before or Conditions())


def compare(old_results: Results, new_results: Results) -> Comparison:
    if (old_results.trials is None) != (new_results.trials is None):
        raise InputError(
            f"of {old_results.folder} and {new_results.folder} only one is a survey; compare two of a kind"
        )
    old, new = _Side(old_results), _Side(new_results)
    if not old.runs.keys() & new.runs.keys() and not old_results.unfinished and not new_results.unfinished:
        raise InputError(
            f"{old_results.folder} and {new_results.folder} have no cell in common; "
            "compare runs of one scenario"
        )
    noises = {cell: _noises(old, new, cell) for cell in old.trusted & new.trusted}
    comparison = Comparison(
        len(noises), list(_failures(old, new)), list(_not_compared(old, new)), notes=list(_notes(old, new))
    )
    figures = [
        _Figure(was, new.samples[key], noises[was.cell])
        for key, was in old.samples.items()
        if was.cell in noises and key in new.samples
    ]
    figures = [each for each in figures if each.smallest and len(each.old) and len(each.new)]
    for costs in (False, True):  # apart, or the costs would use up some of the false alarms
        _judge([each for each in figures if each.is_cost == costs], old, new, comparison)
    if any(each.rise == inf for each in comparison.sensitivities):
        comparison.notes.append("where packets are lost by chance, more runs see more; use --repeat 10")
    return comparison

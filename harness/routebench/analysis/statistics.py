"""Statistics for each cell of a sweep. Invalid and failed runs are counted, and left out of the values."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import comb, isfinite, nan, sqrt
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from routebench.analysis.metrics import NEVER_IS_WORST
from routebench.analysis.never import trials_with_worst_marked, with_worst_marked
from routebench.record.results import Results
from routebench.record.statuses import STATUSES, TRUSTED

CONFIDENCE = 0.95

_STATISTICS = ("n", "empty", "median", "median_low", "median_high", "q1", "q3", "min", "max")
_COLUMNS = (*_STATISTICS, "mean", "mean_low", "mean_high", "never")

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Sample:
    """One metric of one cell: a value for each trusted run.

    It is infinite where it was never reached or the network never worked, and NaN where it was not measured.
    """

    cell: tuple[str, ...]
    event: str  # empty for a metric of the whole run
    metric: str
    values: Values
    statuses: dict[str, int]
    runs: tuple[str, ...] = ()  # whose values they are


def cells(table: pd.DataFrame, keys: list[str]) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    for key, runs in table.groupby(keys, sort=False):
        yield tuple(f"{part:g}" if isinstance(part, float) else str(part) for part in key), runs


def event_labels(events: pd.DataFrame) -> list[str]:
    rows = zip(*(events[column].tolist() for column in ("event", "target", "at_s")), strict=True)
    return [f"{event} {target} at {at_s:g}s" for event, target, at_s in rows]


def failure_labels(trials: pd.DataFrame) -> list[str]:
    """Without the time, which depends on the timers and on the failures before."""
    return [f"{event} {target}" for event, target in zip(trials["event"], trials["target"], strict=True)]


def _samples_of_a_survey(trials: pd.DataFrame, keys: list[str]) -> Iterator[Sample]:
    """A lab's totals say nothing, since they depend on which failures it was given."""
    figures, labels = trials_with_worst_marked(trials), failure_labels(trials)
    run_of, status_of = trials["run"].tolist(), trials["status"].tolist()
    for cell, own in cells(trials.reset_index(drop=True), keys):
        by_label: defaultdict[str, list[int]] = defaultdict(list)
        for row in own.index:
            by_label[labels[row]].append(row)
        for label, rows in by_label.items():
            statuses: dict[str, int] = {
                each: sum(status_of[row] == each for row in rows) for each in STATUSES
            }
            trusted = [row for row in rows if status_of[row] in TRUSTED]
            runs = tuple(run_of[row] for row in trusted)
            yield from (
                Sample(cell, label, name, each[trusted], statuses, runs) for name, each in figures.items()
            )


def samples(results: Results) -> Iterator[Sample]:
    if results.trials is not None:
        return _samples_of_a_survey(results.trials, results.cell_keys)
    return _samples_of_a_sweep(results)


def _samples_of_a_sweep(results: Results) -> Iterator[Sample]:
    of_runs, of_events = with_worst_marked(results)
    row_of = {run: row for row, run in enumerate(results.runs["run"].tolist())}
    event_rows: defaultdict[str, dict[str, int]] = defaultdict(dict)
    labelled = zip(results.events["run"].tolist(), event_labels(results.events), strict=True)
    for row, (run, label) in enumerate(labelled):
        event_rows[run].setdefault(label, row)
    for cell, runs in cells(results.runs, results.cell_keys):
        status_of = dict(zip(runs["run"].tolist(), runs["status"].tolist(), strict=True))
        statuses: dict[str, int] = {status: list(status_of.values()).count(status) for status in STATUSES}
        trusted = tuple(run for run, status in status_of.items() if status in TRUSTED)
        for metric, values in of_runs.items():
            yield Sample(cell, "", metric, values[[row_of[run] for run in trusted]], statuses, trusted)
        for label in dict.fromkeys(label for run in status_of for label in event_rows[run]):
            rows = {run: event_rows[run][label] for run in trusted if label in event_rows[run]}
            for metric, values in of_events.items():
                yield Sample(cell, label, metric, values[list(rows.values())], statuses, tuple(rows))


def _quantile(ranked: Values, share: float) -> float:
    if not len(ranked):
        return nan
    below, fraction = divmod((len(ranked) - 1) * share, 1)
    low, high = float(ranked[int(below)]), float(ranked[int(below) + (fraction > 0)])
    return low + (high - low) * fraction if isfinite(high) else nan


def median_interval(ranked: Values) -> tuple[float, float]:
    """From order statistics, so it holds for any distribution. Fewer than six values give none."""
    n, outside, tail = len(ranked), 0, 0
    while outside < n and 2 * (tail := tail + comb(n, outside)) / 2**n <= 1 - CONFIDENCE:
        outside += 1
    if not outside:
        return nan, nan
    low, high = float(ranked[outside - 1]), float(ranked[n - outside])
    return low if isfinite(low) else nan, high if isfinite(high) else nan


def describe(values: Values, never_is_worst: bool = False) -> dict[str, float]:
    """An infinite value ranks last, and with `never_is_worst` so does NaN. What it decides is NaN."""
    empty = ~np.isfinite(values)
    ranked = np.sort(np.where(empty, np.inf, values) if never_is_worst else values[~np.isnan(values)])
    spread = (_quantile(ranked, share) for share in (0.25, 0.75, 0, 1))
    row = (len(values), int(empty.sum()), _quantile(ranked, 0.5), *median_interval(ranked), *spread)
    mean = margin = nan
    if len(ranked) and isfinite(ranked[-1]):
        mean, n = float(ranked.mean()), len(ranked)
        if n > 1:
            from scipy.special import stdtrit  # slow to import

            margin = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2) * ranked.std(ddof=1) / sqrt(n))
    low = max(mean - margin, 0.0) if isfinite(margin) else nan  # no metric is negative
    return dict(zip(_COLUMNS, (*row, mean, low, mean + margin, int(np.isinf(ranked).sum())), strict=True))


def word_for_never(figures: Mapping[Any, Any], metric: str) -> str:
    """What to show for a figure of `describe` that is NaN."""
    if not figures.get("never", metric in NEVER_IS_WORST):
        return "-"
    return "never" if metric in NEVER_IS_WORST else "never worked"  # "outage: never" would read as the best


def summarize(results: Results) -> pd.DataFrame:
    """A row for each cell, event and metric; none for a metric that this sweep does not measure."""
    keys = results.cell_keys
    rows = [
        dict(zip(keys, sample.cell, strict=True))
        | {"event": sample.event, "metric": sample.metric}
        | sample.statuses
        | describe(sample.values)
        for sample in samples(results)
        if not np.isnan(sample.values).all() or (sample.metric in NEVER_IS_WORST and not len(sample.values))
    ]
    return pd.DataFrame(rows, columns=[*keys, "event", "metric", *STATUSES, *_COLUMNS])

"""Statistics for each cell of a sweep. Invalid and failed runs are counted, and left out of the values."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import comb, isfinite, nan, sqrt
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from routebench.analysis.metrics import NEVER_IS_WORST
from routebench.analysis.never import trials_with_worst_marked, with_worst_marked, words_for_empties
from routebench.record.empties import MIXED, UNFINISHED
from routebench.record.results import Results
from routebench.record.statuses import STATUSES, TRUSTED

CONFIDENCE = 0.95

_STATISTICS = ("n", "empty", "median", "median_low", "median_high", "q1", "q3", "min", "max")
_COLUMNS = (*_STATISTICS, "mean", "mean_low", "mean_high", "never")
UNKNOWN_COUNTS = {"unfinished": UNFINISHED, "not_attributable": MIXED}  # columns, and the words they count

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
    unknown: tuple[str, ...] = ()  # a word for each infinite value that does not mean never


def cells(table: pd.DataFrame, keys: list[str]) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    for key, runs in table.groupby(keys, sort=False):
        yield tuple(f"{part:g}" if isinstance(part, float) else str(part) for part in key), runs


def event_labels(events: pd.DataFrame) -> list[str]:
    rows = zip(*(events[column].tolist() for column in ("event", "target", "at_s")), strict=True)
    return [f"{event} {target} at {at_s:g}s" for event, target, at_s in rows]


def failure_labels(trials: pd.DataFrame) -> list[str]:
    """Without the time, which depends on the timers and on the failures before."""
    return [f"{event} {target}" for event, target in zip(trials["event"], trials["target"], strict=True)]


def _some(words: list[str], rows: list[int]) -> tuple[str, ...]:
    return tuple(words[row] for row in rows if words[row])


def _samples_of_a_survey(trials: pd.DataFrame, keys: list[str]) -> Iterator[Sample]:
    """A lab's totals say nothing, since they depend on which failures it was given."""
    figures, labels = trials_with_worst_marked(trials), failure_labels(trials)
    words = words_for_empties(trials)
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
                Sample(cell, label, name, each[trusted], statuses, runs, _some(words[name], trusted))
                for name, each in figures.items()
            )


def samples(results: Results) -> Iterator[Sample]:
    if results.trials is not None:
        return _samples_of_a_survey(results.trials, results.cell_keys)
    return _samples_of_a_sweep(results)


def _samples_of_a_sweep(results: Results) -> Iterator[Sample]:
    of_runs, of_events = with_worst_marked(results)
    words = words_for_empties(results.events)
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
                own = list(rows.values())
                yield Sample(
                    cell, label, metric, values[own], statuses, tuple(rows), _some(words[metric], own)
                )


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


def describe_together(of: Sequence[Sample]) -> dict[str, float]:
    """What is unknown ranks last too, so the median errs upwards. Its interval allows for any value."""
    values = np.concatenate([sample.values for sample in of]) if of else np.empty(0)
    figures, words = describe(values), [word for sample in of for word in sample.unknown]
    if (mixed := words.count(MIXED)) and isfinite(figures["median"]):
        ranked = np.sort(values[~np.isnan(values)])
        figures["median_low"] = median_interval(np.concatenate([np.zeros(mixed), ranked[:-mixed]]))[0]
    counts = {column: words.count(word) for column, word in UNKNOWN_COUNTS.items()}
    return figures | counts | {"never": figures["never"] - len(words)}


def word_for_never(figures: Mapping[Any, Any], metric: str) -> str:
    """What to show for a figure of `describe` that is NaN."""
    words = [word for column, word in UNKNOWN_COUNTS.items() if figures.get(column)]
    if figures.get("never", metric in NEVER_IS_WORST):
        # "outage: never" would read as the best.
        words.insert(0, "never" if metric in NEVER_IS_WORST else "never worked")
    return " or ".join(words) or "-"


def empties_in_words(figures: Mapping[Any, Any], of: str = "") -> str:
    """Such as `1 empty, 2 unfinished`."""
    counts = {word: figures.get(column, 0) for column, word in UNKNOWN_COUNTS.items()}
    counts = {"empty": figures["empty"] - sum(counts.values())} | counts
    return ", ".join(f"{count}{of} {word}" for word, count in counts.items() if count)


def summarize(results: Results) -> pd.DataFrame:
    """A row for each cell, event and metric; none for a metric that this sweep does not measure."""
    keys = results.cell_keys
    rows = [
        dict(zip(keys, sample.cell, strict=True))
        | {"event": sample.event, "metric": sample.metric}
        | sample.statuses
        | describe_together([sample])
        for sample in samples(results)
        if not np.isnan(sample.values).all() or (sample.metric in NEVER_IS_WORST and not len(sample.values))
    ]
    return pd.DataFrame(rows, columns=[*keys, "event", "metric", *STATUSES, *_COLUMNS, *UNKNOWN_COUNTS])

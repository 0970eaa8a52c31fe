"""Statistics for each cell of a sweep. Invalid and failed runs are counted, and left out of the values."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb, isfinite, nan, sqrt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from routebench.analysis.metrics import NEVER_IS_WORST
from routebench.record.columns import EVENT_METRICS, RUN_METRICS
from routebench.record.results import Results
from routebench.record.statuses import STATUSES, TRUSTED

CONFIDENCE = 0.95

_STATISTICS = ("n", "empty", "median", "median_low", "median_high", "q1", "q3", "min", "max")
_STATISTICS_OF_THE_MEAN = ("mean", "mean_low", "mean_high")

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Sample:
    """One metric of one cell: a value for each trusted run, NaN where it is empty."""

    cell: tuple[str, ...]
    event: str  # empty for a metric of the whole run
    metric: str
    values: Values
    statuses: dict[str, int]


def samples(results: Results) -> Iterator[Sample]:
    events = results.events
    label = events["event"].astype(str) + " " + events["target"].astype(str)
    events = events.assign(label=label + events["at_s"].map(" at {:g}s".format).astype(str))
    for key, runs in results.runs.groupby(results.cell_keys, sort=False):
        cell = tuple(f"{part:g}" if isinstance(part, float) else str(part) for part in key)
        statuses: dict[str, int] = {status: int((runs["status"] == status).sum()) for status in STATUSES}
        trusted = runs[runs["status"].isin(TRUSTED)]
        for metric in RUN_METRICS:
            yield Sample(cell, "", metric, trusted[metric].to_numpy(float), statuses)
        for event, rows in events[events["run"].isin(runs["run"])].groupby("label", sort=False):
            kept = rows[rows["run"].isin(trusted["run"])].drop_duplicates("run")
            for metric in EVENT_METRICS:
                yield Sample(cell, str(event), metric, kept[metric].to_numpy(float), statuses)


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


def describe(values: Values, never_is_worst: bool) -> dict[str, float]:
    empty = np.isnan(values)
    ranked = np.sort(np.where(empty, np.inf, values) if never_is_worst else values[~empty])
    spread = (_quantile(ranked, share) for share in (0.25, 0.75, 0, 1))
    row = (len(values), int(empty.sum()), _quantile(ranked, 0.5), *median_interval(ranked), *spread)
    mean = margin = nan
    if len(ranked) and isfinite(ranked[-1]):
        mean, n = float(ranked.mean()), len(ranked)
        if n > 1:
            from scipy.special import stdtrit  # slow to import

            margin = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2) * ranked.std(ddof=1) / sqrt(n))
    low = max(mean - margin, 0.0) if isfinite(margin) else nan  # no metric is negative
    return dict(zip((*_STATISTICS, *_STATISTICS_OF_THE_MEAN), (*row, mean, low, mean + margin), strict=True))


def summarize(results: Results) -> pd.DataFrame:
    """A row for each cell, event and metric; none for a metric that this sweep does not measure."""
    keys = results.cell_keys
    rows = [
        dict(zip(keys, sample.cell, strict=True))
        | {"event": sample.event, "metric": sample.metric}
        | sample.statuses
        | describe(sample.values, sample.metric in NEVER_IS_WORST)
        for sample in samples(results)
        if sample.metric in NEVER_IS_WORST or not np.isnan(sample.values).all()
    ]
    return pd.DataFrame(
        rows, columns=[*keys, "event", "metric", *STATUSES, *_STATISTICS, *_STATISTICS_OF_THE_MEAN]
    )

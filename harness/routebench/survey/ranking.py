"""trials.csv has a row for each failure and seed. failures.csv has their medians, the worst first."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf
from pathlib import Path
from statistics import median

from routebench.record.columns import FAILURE_KEYS, FAILURE_METRICS, FAILURE_PLACES, PROTECTION, TRIAL_COLUMNS
from routebench.record.layout import FAILURES_FILE, TRIALS_FILE
from routebench.record.run import Row, write_whole
from routebench.record.statuses import STATUSES, TRUSTED
from routebench.record.tables import csv_text


def _median(trials: Sequence[Row], metric: str) -> float | None:
    """An empty figure ranks above every other."""
    values = [inf if trial[metric] is None else float(trial[metric]) for trial in trials]
    return middle if values and (middle := median(values)) < inf else None


def _failure(trials: Sequence[Row]) -> Row:
    """Its status, reason and place are those of its worst trial."""
    worst = max(trials, key=lambda trial: (STATUSES.index(trial["status"]), trial["lost_pair_s"] or 0))
    trusted = [trial for trial in trials if trial["status"] in TRUSTED]
    return worst | {metric: _median(trusted, metric) for metric in FAILURE_METRICS} | {"n": len(trusted)}


def _harm(failure: Row) -> tuple[float, ...]:
    """What did not settle with some seed, or was never measured, must not read as safe."""
    order = ("pairs_cut_off", "lost_pair_s", "outage_s", "convergence_s")
    figures = (inf if failure[metric] is None else failure[metric] for metric in order)
    return (failure["convergence_s"] is None or failure["status"] == "unsettled", *figures)


def write_tables(folder: Path, trials: Sequence[Row], swept: Sequence[str]) -> None:
    by_failure: defaultdict[tuple[object, ...], list[Row]] = defaultdict(list)
    for trial in trials:
        by_failure[tuple(trial.get(key) for key in (*FAILURE_KEYS, *swept))].append(trial)
    worst_first = sorted(map(_failure, by_failure.values()), key=_harm, reverse=True)
    failures = (failure | {"rank": rank} for rank, failure in enumerate(worst_first, 1))
    protection = PROTECTION if any("protected" in trial for trial in trials) else ()
    columns = (
        "rank",
        *FAILURE_KEYS,
        *FAILURE_METRICS,
        *swept,
        *FAILURE_PLACES,
        "n",
        *protection,
        "why_empty",
    )
    write_whole(folder / TRIALS_FILE, csv_text((*TRIAL_COLUMNS, *swept, *protection, "why_empty"), trials))
    write_whole(folder / FAILURES_FILE, csv_text(columns, failures))

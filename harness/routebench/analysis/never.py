"""What never worked ranks worst. docs/sweeps.md gives the rule.

An outage counts from the moment at which forwarding was first correct. A network that never worked has no
outage and no loops, and one that worked only at the end had no time for any. Both would rank best.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from routebench.analysis.metrics import NEVER_IS_WORST
from routebench.record.columns import EVENT_METRICS, RUN_METRICS
from routebench.record.conditions import Conditions, read_conditions
from routebench.record.empties import MIXED, NEVER, kind_of_empty
from routebench.record.results import Results
from routebench.record.statuses import TRUSTED

_ALWAYS_MEASURED = ("instability_count", "outage_count", "outage_s", "loop_s")
_HARMS = (
    *_ALWAYS_MEASURED,
    "probe_outage_s",
    "traffic_gap_s",
    "adjacency_losses",
    "pairs_hit",
    "lost_pair_s",
)
_PHASES = ("detection_s", "propagation_s", "computation_s", "installation_s")
_HOLD_TIMES_TO_START = 2  # without loss, OSPF on a LAN takes a little over one

Columns = dict[str, NDArray[np.float64]]
Rows = NDArray[np.bool_]


def _was_kept_from_working(results: Results, run: str, began_s: float) -> bool:
    conditions = read_conditions(results.run_folder(run)) or Conditions()
    return (
        conditions.loss > 0 and began_s > conditions.last_start_s + _HOLD_TIMES_TO_START * conditions.hold_s
    )


def _never_worked(results: Results, runs: Columns) -> Rows:
    """For each run: forwarding was never correct, or loss kept it wrong for the first half of the run."""
    trusted = results.runs["status"].isin(TRUSTED).to_numpy()
    never: Rows = trusted & np.isnan(runs["outage_s"])
    # Older folders have only the second.
    began = np.where(np.isnan(runs["first_correct_s"]), runs["stabilization_s"], runs["first_correct_s"])
    late = began > np.asarray(results.runs.get("duration_s", np.inf), float) / 2
    for row in np.flatnonzero(trusted & ~never & late):
        never[row] = _was_kept_from_working(results, results.runs["run"].iloc[row], began[row])
    return never


def _columns(table: pd.DataFrame, metrics: tuple[str, ...]) -> Columns:
    return dict(zip(metrics, table[list(metrics)].to_numpy(float, copy=True).T, strict=True))


def _mark(table: Columns, never: Rows) -> None:
    empty = {column: np.isnan(values) for column, values in table.items()}
    worst = dict.fromkeys(_HARMS, never)
    if "convergence_s" in table:
        worst |= {column: empty["convergence_s"] & empty[column] for column in _PHASES}
    else:
        worst["instability_count"] = never | empty["stabilization_s"]
        worst["adjacency_s"] = never & empty["adjacency_s"]
    for column, values in table.items():
        if column == "first_correct_s":  # empty too where an older release did not measure it
            values[empty["outage_s"]] = np.inf
        elif column in NEVER_IS_WORST:
            values[empty[column]] = np.inf
        elif column in worst and (column in _ALWAYS_MEASURED or not empty[column].all()):
            values[worst[column]] = np.inf


def words_for_empties(table: pd.DataFrame) -> dict[str, list[str]]:
    """By metric, for each event or trial: the word for a figure that is only unknown, or else nothing."""
    reasons = [str(why) for why in table.get("why_empty", [""] * len(table))]
    words = {}
    for column, values in _columns(table, EVENT_METRICS).items():
        if column == "convergence_s" or column in _PHASES:
            values = table["convergence_s"].to_numpy(float)
            kinds = list(map(kind_of_empty, reasons))
        else:
            sign = "no probe_outage_s" if column == "probe_outage_s" else "no outage_s"
            kinds = [MIXED if sign in why else NEVER for why in reasons]
        words[column] = [
            kind if kind != NEVER and empty else ""
            for kind, empty in zip(kinds, np.isnan(values), strict=True)
        ]
    return words


def _mark_unknown(figures: Columns, table: pd.DataFrame) -> None:
    """The longest are the likeliest to be cut short or overlapped, so leaving them out would flatter."""
    for column, words in words_for_empties(table).items():
        figures[column][np.array(words, str) != ""] = np.inf


def with_worst_marked(results: Results) -> tuple[Columns, Columns]:
    """The metrics of the runs and of the events, with infinity for each figure that ranks worst."""
    runs, events = _columns(results.runs, RUN_METRICS), _columns(results.events, EVENT_METRICS)
    never = _never_worked(results, runs)
    _mark(runs, never)
    _mark(events, results.events["run"].isin(results.runs["run"][never]).to_numpy())
    _mark_unknown(events, results.events)
    return runs, events


def trials_with_worst_marked(trials: pd.DataFrame) -> Columns:
    """A survey's failure that never settled was still doing harm when the wait ended."""
    figures = _columns(trials, EVENT_METRICS)
    _mark(figures, (trials["status"] == "unsettled").to_numpy())
    _mark_unknown(figures, trials)
    return figures

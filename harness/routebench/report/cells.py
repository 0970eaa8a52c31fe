"""The summary as tables and plots show it: what varies, which events share a column, and what never ended."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from math import inf, isnan, nan
from typing import Any

import pandas as pd

from routebench.analysis.statistics import UNKNOWN_COUNTS, word_for_never
from routebench.record.results import Results
from routebench.report.charts import Estimate
from routebench.report.wording import format_value

Row = Mapping[Any, Any]  # of the summary
Cell = tuple[str, ...]

RUNS_FOR_AN_INTERVAL = 6
_RANKED_LAST = ("never", *UNKNOWN_COUNTS)


def varying_keys(results: Results) -> list[str]:
    """The keys that tell this folder's cells apart. With one cell, its protocol names it."""
    return [key for key in results.cell_keys if results.runs[key].nunique() > 1] or ["protocol"]


def line_label(protocol: str, impl: str) -> str:
    return protocol if impl == "builtin" else f"{protocol} ({impl})"


def cell_label(results: Results, row: Row) -> str:
    swept = (f"{key} = {row[key]}" for key in results.swept if key not in ("protocol", "impl"))
    return ", ".join([line_label(row["protocol"], row["impl"]), *swept])


def ranked_runs(row: Row) -> int:
    """Those with a value, and those that never got there, which rank worst."""
    return int(row["n"] - row["empty"] + sum(row.get(count, 0) for count in _RANKED_LAST))


def in_words(metric: str, value: float, rows: Iterable[Row] = ()) -> str:
    """`rows` tell what an infinite value stands for."""
    if value != inf:
        return format_value(metric, value)
    counts = {count: 1 for row in rows for count in _RANKED_LAST if row.get(count)}
    return word_for_never({"never": not counts} | counts, metric)


def estimate(row: Row) -> Estimate:
    """With the median's 95% interval, or the range where there are too few runs for one."""
    if not ranked_runs(row):
        return Estimate(nan, nan, nan)
    ends = ("median_low", "median_high") if ranked_runs(row) >= RUNS_FOR_AN_INTERVAL else ("min", "max")
    median, low, high = (inf if isnan(row[name]) else row[name] for name in ("median", *ends))
    return Estimate(median, low, high, in_words(row["metric"], median, [row]))


def _in_common(labels: list[str]) -> str:
    """Of labels such as `down r1-r2 at 10s`, the parts that are the same in all."""
    parts = []
    for label in labels:
        what, _, at = label.rpartition(" at ")
        action, _, target = what.partition(" ")
        parts.append((action, target, f"at {at}"))
    action, target, at = (each[0] if len(set(each)) == 1 else "" for each in zip(*parts, strict=True))
    return " ".join(filter(None, (action or "event", target, at)))


def event_columns(labels: Iterable[tuple[Cell, str]]) -> dict[tuple[Cell, str], str]:
    """A heading for each cell's events. One that every cell has keeps its label. The others share a column
    by their order, so that sweeping an event's link or time gives one column and not a diagonal."""
    by_cell: defaultdict[Cell, list[str]] = defaultdict(list)
    for cell, label in dict.fromkeys(labels):
        by_cell[cell].append(label)
    cells_with = Counter(label for each in by_cell.values() for label in each)
    headings = {(cell, label): label for cell, each in by_cell.items() for label in each}
    used = Counter(label for label, cells in cells_with.items() if cells == len(by_cell))
    own = [[(cell, label) for label in each if label not in used] for cell, each in by_cell.items()]
    for column in zip_longest(*own):
        events = list(filter(None, column))
        heading = _in_common([label for _, label in events])
        used[heading] += 1
        headings |= dict.fromkeys(events, heading + (f" ({used[heading]})" if used[heading] > 1 else ""))
    return headings


def with_event_columns(summary: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """`event` becomes the column's heading, and `label` keeps the event's own name."""
    rows = list(zip(map(tuple, summary[keys].to_numpy()), summary["event"], strict=True))
    headings = event_columns(row for row in rows if row[1])
    return summary.assign(label=summary["event"], event=[headings.get(row, "") for row in rows])

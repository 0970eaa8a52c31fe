"""The page's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isnan, nan

import pandas as pd

from routebench.analysis.metrics import TITLES
from routebench.analysis.published import Published
from routebench.analysis.statistics import empties_in_words
from routebench.record.statuses import STATUSES
from routebench.report.cells import RUNS_FOR_AN_INTERVAL, Row, estimate, in_words, ranked_runs
from routebench.report.wording import format_statuses

_MOST_EVENT_COLUMNS = 6
_MOST_EVENT_ROWS = 500


@dataclass(frozen=True)
class Figure:
    value: float  # infinite: never; NaN: not measured
    text: str
    small: str = ""  # the print under it

    @property
    def order(self) -> str:
        """As JavaScript reads a number."""
        return "NaN" if isnan(self.value) else "Infinity" if self.value == inf else str(self.value)


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]  # of the columns of text, which come first
    columns: Sequence[str]  # of those of figures
    rows: list[tuple[Sequence[str], Sequence[Figure]]]
    note: str = ""

    def without_constant_columns(self, keep_figures: bool = False) -> "Table":
        """What is the same in every row is said once, in the note. One column of each kind stays."""
        if len(self.rows) < 2:
            return self
        texts, figures = ([*zip(*part, strict=True)] for part in zip(*self.rows, strict=True))
        shown = [[f"{each.text} {each.small}".strip() for each in column] for column in figures]
        keys = [at for at, column in enumerate(texts) if len(set(column)) > 1] or [0]
        kept = [at for at, column in enumerate(shown) if keep_figures or len(set(column)) > 1] or [0]
        same = [f"{name} {texts[at][0]}" for at, name in enumerate(self.headings) if at not in keys]
        same += [f"{name} {shown[at][0]}" for at, name in enumerate(self.columns) if at not in kept]
        return Table(
            [self.headings[at] for at in keys],
            [self.columns[at] for at in kept],
            [([text[at] for at in keys], [each[at] for at in kept]) for text, each in self.rows],
            f"{self.note} In every row: {'; '.join(same)}.".strip() if same else self.note,
        )


def _figure(row: Row | None) -> Figure:
    if row is None or not ranked_runs(row):
        return Figure(nan, "-")
    found = estimate(row)
    median, low, high = (
        in_words(row["metric"], each, [row]) for each in (found.median, found.low, found.high)
    )
    small = []
    if low != high:
        small.append(f"[{low}, {high}]" if ranked_runs(row) >= RUNS_FOR_AN_INTERVAL else f"{low} to {high}")
    if row["empty"] and row["n"] > 1:
        small.append(empties_in_words(row, f" of {row['n']}"))
    if row.get("not_attributable") and found.median < inf:
        median = f"at most {median}"
    return Figure(found.median, median, "; ".join(small))


def _by_cell(rows: pd.DataFrame, keys: Sequence[str], across: str) -> dict[tuple[str, ...], dict[str, Row]]:
    cells: dict[tuple[str, ...], dict[str, Row]] = {}
    for row in rows.to_dict("records"):
        cells.setdefault(tuple(row[key] for key in keys), {})[row[across]] = row
    return cells


def _statuses(found: Mapping[str, Row]) -> str:
    row = next(iter(found.values()))
    return format_statuses({status: int(row[status]) for status in STATUSES})


def comparison(summary: pd.DataFrame, keys: list[str]) -> Table:
    whole = summary[summary["event"] == ""]
    titles = {metric: title for metric, title in TITLES.items() if metric in set(whole["metric"])}
    rows: list[tuple[Sequence[str], Sequence[Figure]]] = [
        ([*cell, _statuses(found)], [_figure(found.get(metric)) for metric in titles])
        for cell, found in _by_cell(whole, keys, "metric").items()
    ]
    return Table([*keys, "runs"], list(titles.values()), rows).without_constant_columns()


def convergence(summary: pd.DataFrame, keys: list[str]) -> Table | None:
    """A column an event. Where they are many, a row an event, the slowest first."""
    figures = summary[summary["metric"] == "convergence_s"]
    events, cells = list(figures["event"].unique()), _by_cell(figures, keys, "event")
    rows: list[tuple[Sequence[str], Sequence[Figure]]]
    if len(events) <= _MOST_EVENT_COLUMNS:
        rows = [(cell, [_figure(found.get(event)) for event in events]) for cell, found in cells.items()]
        return Table(keys, events, rows).without_constant_columns(keep_figures=True) if events else None
    rows = [
        ([*cell, row["label"]], [_figure(row)]) for cell, found in cells.items() for row in found.values()
    ]
    rows.sort(key=lambda row: 1 if isnan(row[1][0].value) else -row[1][0].value)
    table = Table([*keys, "event"], ["Convergence"], rows).without_constant_columns()
    if len(rows) <= _MOST_EVENT_ROWS:
        return table
    note = f"The slowest {_MOST_EVENT_ROWS} of {len(rows)}; summary.csv has all. {table.note}"
    return replace(table, rows=table.rows[:_MOST_EVENT_ROWS], note=note)


def beside_published(published: Published, keys: list[str]) -> Table:
    rows: list[tuple[Sequence[str], Sequence[Figure]]] = [
        (
            [*(row[key] for key in keys), f"{row['metric']} {row['event']}".strip()],
            [Figure(row["published"], in_words(row["metric"], row["published"])), _figure(row)],
        )
        for row in published.table.to_dict("records")
    ]
    return Table([*keys, "metric"], ["Published", "Ours"], rows).without_constant_columns(keep_figures=True)

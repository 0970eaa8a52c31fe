"""Results as tables in the terminal. Users' text is printed as text, never as markup."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from routebench.analysis.compare import Comparison, Sensitivity
from routebench.analysis.metrics import METRICS
from routebench.analysis.statistics import (
    Sample,
    describe,
    describe_together,
    empties_in_words,
    samples,
    word_for_never,
)
from routebench.record.results import Results
from routebench.report.cells import Cell, event_columns
from routebench.report.wording import format_statuses, format_value, provenance

_MOST_EVENT_COLUMNS = 5
_MOST_REMARKS = 10
_WIDTH_OF_A_PIPE = 250


def print_table(console: Console, headings: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> None:
    """The first `left` columns are text, and the rest numbers."""
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, padding=(0, 1, 0, 0)
    )
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    (console if console.is_terminal else Console(file=console.file, width=_WIDTH_OF_A_PIPE)).print(table)


def _median(metric: str, of: Sequence[Sample]) -> str:
    figures = describe_together(of)
    median = figures["median"]
    text = word_for_never(figures, metric) if np.isnan(median) else format_value(metric, median)
    if figures["not_attributable"] and not np.isnan(median):
        text = f"at most {text}"
    return f"{text} ({empties_in_words(figures)})" if 0 < figures["empty"] < figures["n"] else text


def _headings(cells: Collection[dict[str, Sample]]) -> dict[str, str]:
    headings = {}
    for column, metric in METRICS.items():
        if metric.heading:
            values = np.concatenate([of[column].values for of in cells])
            printed = {
                "always": True,
                "if measured": not np.isnan(values).all(),
                "if above 0": bool((np.isfinite(values) & (values > 0)).any()),
            }
            if printed[metric.printed]:
                headings[column] = metric.heading
    return headings


def print_results(console: Console, results: Results) -> None:
    whole: defaultdict[tuple[str, ...], dict[str, Sample]] = defaultdict(dict)
    after_events: list[Sample] = []
    for sample in samples(results):
        if not sample.event:
            whole[sample.cell][sample.metric] = sample
        elif sample.metric == "convergence_s":
            after_events.append(sample)
    keys = results.cell_keys
    headings = _headings(whole.values())
    medians = "; medians" if len(results.runs) > len(whole) else ""
    console.print(
        Text(f"\n{results.runs['scenario'].iloc[0]}: {provenance(results)}{medians}\n", style="bold")
    )
    rows = (
        [
            *cell,
            format_statuses(of["outage_s"].statuses),
            *(_median(metric, [of[metric]]) for metric in headings),
        ]
        for cell, of in whole.items()
    )
    print_table(console, [*keys, "status", *headings.values()], rows, len(keys) + 1)
    if after_events:
        _print_convergence(console, keys, after_events)
        _print_quiet_waits(console, whole, after_events)
    _print_remarks(console, results)


def _print_convergence(console: Console, keys: list[str], after_events: list[Sample]) -> None:
    headings = event_columns((sample.cell, sample.event) for sample in after_events)
    by_kind = len(set(headings.values())) > _MOST_EVENT_COLUMNS
    grouped: defaultdict[tuple[str, ...], defaultdict[str, list[Sample]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for sample in after_events:
        column = f"{sample.event.split()[0]} (median)" if by_kind else headings[sample.cell, sample.event]
        grouped[sample.cell][column].append(sample)
    columns = list(dict.fromkeys(column for of in grouped.values() for column in of))
    console.print(Text("\nconvergence after each event\n", style="bold"))
    shown = [at for at in range(len(keys)) if len({cell[at] for cell in grouped}) > 1] or range(len(keys))
    rows = (
        [*(cell[at] for at in shown), *(_median("convergence_s", of[column]) for column in columns)]
        for cell, of in grouped.items()
    )
    print_table(console, [*(keys[at] for at in shown), *columns], rows, len(shown))


def _print_quiet_waits(
    console: Console, whole: Mapping[Cell, dict[str, Sample]], after: list[Sample]
) -> None:
    """One convergence can be longer than all the instability, which looks like a fault in the figures."""
    for sample in after:
        took = describe(sample.values)["median"]
        instability = describe(whole[sample.cell]["cumulative_instability_s"].values)["median"]
        if took > 1.1 * instability:
            text = (
                f"\n{' '.join(sample.cell)} converges in {format_value('convergence_s', took)} beside "
                f"{format_value('convergence_s', instability)} of instability. Convergence runs to the last "
                "route change; instability leaves out quiet waits in which forwarding is correct."
            )
            console.print(Text(text), soft_wrap=not console.is_terminal)
            return


def _print_remarks(console: Console, results: Results) -> None:
    runs = results.runs
    worst_first = runs.sort_values(
        "status", key=lambda status: ~status.isin(["failed", "invalid"]), kind="stable"
    )
    remarks = [
        f"{run} {status}: {reason}"
        for run, status, reason in worst_first[["run", "status", "reason"]].to_numpy()
        if reason
    ]
    if len(remarks) > _MOST_REMARKS:
        remarks[_MOST_REMARKS:] = [f"and {len(remarks) - _MOST_REMARKS} more: see runs.csv"]
    warnings = [f"warning: {text}" for text in dict.fromkeys(runs.get("warnings", [])) if text]
    if remarks or warnings:
        console.print(Text("\n" + "\n".join(remarks + warnings[:_MOST_REMARKS])), soft_wrap=True)


def print_router(console: Console, results: Results, summary: pd.DataFrame) -> None:
    keys = [*results.cell_keys, "event"]
    console.print(Text(f"\nat {summary['router'].iloc[0]}: {provenance(results)}; medians\n", style="bold"))
    rows = (
        [*map(str, cell), *map(format_value, group["metric"], group["median"])]
        for cell, group in summary.groupby(keys, sort=False)
    )
    print_table(console, [*keys, *summary["metric"].unique()], rows, len(keys))


def _sensitivity_rows(sensitivities: Sequence[Sensitivity]) -> Iterable[list[str]]:
    by_metric: defaultdict[str, list[float]] = defaultdict(list)
    for each in sensitivities:
        by_metric[each.metric].append(each.rise)
    for metric, rises in by_metric.items():
        seen = [rise for rise in rises if np.isfinite(rise)]
        span = " to ".join(dict.fromkeys(format_value(metric, pick(seen)) for pick in (min, max) if seen))
        blind = f"none in {len(rises) - len(seen)} of {len(rises)} figures" if len(seen) < len(rises) else ""
        yield [metric, "; ".join(filter(None, (span, blind)))]


def print_comparison(console: Console, comparison: Comparison) -> None:
    rows = [
        [change.verdict, change.cell, change.what, change.basis]
        + [
            word if np.isinf(value) else format_value(change.what.split(",")[0], value)
            for value, word in zip((change.old, change.new), change.words, strict=True)
        ]
        for change in comparison.changes
    ]
    if rows:
        print_table(console, ["", "cell", "what", "basis", "old", "new"], rows, 4)
    elif comparison.cells:
        console.print(f"Nothing changed beyond noise in {comparison.cells} cells.", highlight=False)
    if comparison.sensitivities:
        console.print()
        headings = ["metric", "the rise that would have been seen, by cell and event"]
        print_table(console, headings, _sensitivity_rows(comparison.sensitivities), 2)
    for note in comparison.notes:
        console.print(Text(f"note: {note}"), soft_wrap=True)
    for gap in comparison.not_compared[:_MOST_REMARKS]:
        console.print(Text(f"NOT COMPARED {gap}"), soft_wrap=True)
    if len(comparison.not_compared) > _MOST_REMARKS:
        console.print(f"and {len(comparison.not_compared) - _MOST_REMARKS} more", highlight=False)

"""A survey in the terminal: the worst failures, with the protocols and settings side by side."""

from collections import defaultdict
from collections.abc import Mapping
from math import isnan, nan
from typing import Any

from rich.console import Console
from rich.text import Text

from routebench.record.columns import PROTECTION_SHARES
from routebench.record.empties import kind_of_empty
from routebench.record.layout import FAILURES_FILE
from routebench.record.results import Results
from routebench.record.statuses import TRUSTED
from routebench.report.terminal import print_table
from routebench.report.wording import format_value, provenance

_MOST_FAILURES = 15
_MOST_REMARKS = 5
_FIGURES = {
    "pairs_cut_off": "pairs\ncut off",
    "pairs_hit": "pairs\nhit",
    "lost_pair_s": "lost\npair-time",
    "outage_s": "outage",
    "loop_s": "loops",
    "convergence_s": "convergence",
}

Failure = Mapping[Any, Any]  # a row of failures.csv


def _figure(failure: Failure | None, metric: str) -> str:
    if failure is None:
        return ""
    if isnan(failure[metric]):
        if failure["status"] in TRUSTED and metric == "convergence_s":
            return kind_of_empty(failure.get("why_empty"))
        return str(failure["status"])
    still_growing = isnan(failure["convergence_s"]) and metric.endswith("_s") and failure[metric]
    return "> " * bool(still_growing) + format_value(metric, failure[metric])


def _harm(failure: Failure | None) -> str:
    if failure is None or isnan(failure["lost_pair_s"]):
        return _figure(failure, "lost_pair_s")
    return f"{_figure(failure, 'lost_pair_s')} ({_figure(failure, 'outage_s')})"


def _print_protection(console: Console, failures: list[Failure], varying: list[str]) -> None:
    """Once for each link and cell, whichever ways the link failed."""
    known = {
        " ".join([each["target"], *(each[key] for key in varying)]): each
        for each in failures
        if not isnan(each.get("protected", nan))
    }
    if not known:
        return
    console.print("\nshare of the destinations behind each link that have a repair\n", highlight=False)
    rows = [[name, *(f"{each[column]:.0%}" for column in PROTECTION_SHARES)] for name, each in known.items()]
    print_table(console, ["link", "protected", "equal cost", "lfa", "uturn", "tunnel"], rows, 1)
    reasons = [
        f"{name}: {each['why_unprotected']}" for name, each in known.items() if each["why_unprotected"]
    ]
    if reasons:
        console.print(Text("\nwhy the rest have none\n" + "\n".join(reasons)), soft_wrap=True)


def print_survey(console: Console, results: Results) -> None:
    assert results.failures is not None
    failures = results.failures.to_dict("records")
    varying = [key for key in results.cell_keys if results.runs[key].nunique() > 1]

    def cell_of(row: Failure) -> str:
        return "\n".join(row[key] if key in ("protocol", "impl") else f"{key}\n{row[key]}" for key in varying)

    cells = list(dict.fromkeys(map(cell_of, results.runs.to_dict("records"))))
    by_target: defaultdict[tuple[str, str], dict[str, Failure]] = defaultdict(dict)
    for failure in failures:
        by_target[failure["target"], failure["event"]][cell_of(failure)] = failure
    # Each cell's worst are chosen in turn, or the slowest protocol would choose them all.
    places = results.failures.groupby(results.cell_keys, dropna=False).cumcount().tolist()
    in_turn = (failures[at] for at in sorted(range(len(failures)), key=places.__getitem__))
    chosen = list(dict.fromkeys((each["target"], each["event"]) for each in in_turn))[:_MOST_FAILURES]
    worst = [(name, of) for name, of in by_target.items() if name in chosen]
    first = results.runs.iloc[0]
    fixed = " ".join(first[key] for key in ("protocol", "impl") if key not in varying)
    medians = "; medians" if results.runs["seed"].nunique() > 1 else ""
    source = ", ".join(filter(None, (fixed, provenance(results))))
    console.print(Text(f"\n{first['scenario']}: {source}{medians}\n", style="bold"))
    if len(cells) == 1:
        headings = list(_FIGURES.values())
        rows = [[*name, *(_figure(of[cells[0]], metric) for metric in _FIGURES)] for name, of in worst]
    else:
        console.print("lost pair-time (and outage)\n", highlight=False)
        headings = [_FIGURES["pairs_cut_off"], *cells]
        rows = [
            [
                *name,
                _figure(next(iter(of.values())), "pairs_cut_off"),
                *(_harm(of.get(cell)) for cell in cells),
            ]
            for name, of in worst
        ]
    print_table(console, ["failure", "event", *headings], rows, 2)
    _print_protection(console, [each for _, of in worst for each in of.values()], varying)
    remarks = [
        " ".join([each["event"], each["target"], *(each[key] for key in varying), each["status"]])
        + f": {each['reason']}"
        for each in failures
        if each["status"] != "ok"
    ]
    warnings = [f"warning: {text}" for text in dict.fromkeys(results.runs["warnings"]) if text]
    lines = [
        f"the worst {len(worst)} of {len(by_target)} failures; all are in {results.folder / FAILURES_FILE}"
    ]
    for some in (remarks, warnings):
        lines += some[:_MOST_REMARKS] + [f"and {len(some) - _MOST_REMARKS} more"] * (
            len(some) > _MOST_REMARKS
        )
    console.print(Text("\n" + "\n".join(lines)), soft_wrap=True)

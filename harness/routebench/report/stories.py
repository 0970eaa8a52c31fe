"""The events of a result folder in words, for `routebench explain` and the top of the page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import inf

import pandas as pd

from routebench.analysis.evidence import Change, Detection, gather_evidence
from routebench.record.empties import NEVER, kind_of_empty
from routebench.record.layout import MANIFEST_FILE, TIMELINE_FILE
from routebench.record.results import Results
from routebench.record.run import read_json
from routebench.record.statuses import TRUSTED
from routebench.report.cells import cell_label
from routebench.report.sentences import Figures, Moment, without_events

_FIGURES = ("convergence_s", "outage_s", "loop_s", "lost_pair_s", "pairs_hit", "pairs_cut_off")


@dataclass(frozen=True)
class Story:
    """`routebench explain --json` prints these fields, so they are public."""

    run: str
    cell: str  # the protocol, the implementation and the swept values
    status: str
    text: str
    at_s: float | None = None  # None: of the whole run
    events: list[dict[str, str]] = field(default_factory=list)  # event and target
    figures: dict[str, float | None] = field(default_factory=dict)
    detection: Detection | None = None
    first_change: Change | None = None
    last_change: Change | None = None
    remedy: str | None = None


def _rows(table: pd.DataFrame) -> list[Figures]:
    return [
        {str(column): None if pd.isna(value) else value for column, value in row.items()}
        for row in table.to_dict("records")
    ]


def one_run_a_cell(results: Results) -> pd.DataFrame:
    """The first whose figures can be trusted, or else the first."""
    runs = results.runs.sort_values("status", key=lambda status: ~status.isin(TRUSTED), kind="stable")
    return runs.drop_duplicates(results.cell_keys).sort_index()


def _mentions_bfd(value: object) -> bool:
    if isinstance(value, dict):
        return any(each is not False if key == "bfd" else _mentions_bfd(each) for key, each in value.items())
    return isinstance(value, list) and any(map(_mentions_bfd, value))


def _may_use_bfd(results: Results, run: Figures) -> bool:
    """Other routers do not report their BFD sessions, and we do not know what their own files switch on."""
    if run["impl"] == "builtin":
        return False
    manifest = results.run_folder(run["run"]) / MANIFEST_FILE
    return run["protocol"] == "own" or not manifest.exists() or _mentions_bfd(read_json(manifest)["scenario"])


def _stories_of(results: Results, run: Figures, events: Sequence[Figures]) -> Iterator[Story]:
    about = run["run"], cell_label(results, run), run["status"]
    timeline = results.run_folder(run["run"]) / TIMELINE_FILE
    if run["status"] not in TRUSTED:
        yield Story(
            *about, f"The run is {run['status']}, so it says nothing of the network: {run['reason']}."
        )
    elif not events:
        yield Story(*about, " ".join(without_events(run)))
    elif not timeline.exists():
        yield Story(*about, f"Its events cannot be told, since {timeline.name} is gone from its folder.")
    else:
        header, found = gather_evidence(timeline, {each["at_s"]: each["convergence_s"] for each in events})
        may_use_bfd = _may_use_bfd(results, run)
        for at_s, together in groupby(events, key=lambda event: event["at_s"]):
            if not (evidence := found.get(at_s)):
                yield Story(*about, f"The timeline has no record of the event at {at_s:g} s.", at_s)
                continue
            evidence.uses_bfd |= may_use_bfd
            moment = Moment(run, list(together), header, evidence)
            yield Story(
                *about,
                " ".join(moment.sentences()),
                at_s,
                [{key: each[key] for key in ("event", "target")} for each in moment.events],
                {column: moment.events[0][column] for column in _FIGURES},
                evidence.detection,
                evidence.first_change,
                evidence.last_change,
                moment.remedy,
            )


def _events_by_run(results: Results, runs: pd.DataFrame) -> dict[str, list[Figures]]:
    events: dict[str, list[Figures]] = {run: [] for run in runs["run"]}
    for event in _rows(results.events[results.events["run"].isin(runs["run"])]):
        events[event["run"]].append(event)
    return events


def tell(results: Results, runs: pd.DataFrame) -> Iterator[Story]:
    """Every event of these rows of `results.runs`."""
    events = _events_by_run(results, runs)
    for run in _rows(runs):
        yield from _stories_of(results, run, events[run["run"]])


def _harm(event: Figures) -> list[float]:
    """As a survey ranks them, but forwarding that never came right is worst of all."""
    wrong = event["convergence_s"] is None and kind_of_empty(event.get("why_empty")) == NEVER
    never = wrong and event["outage_s"] != 0
    columns = ("pairs_cut_off", "lost_pair_s", "outage_s")
    took = inf if event["convergence_s"] is None else event["convergence_s"]
    return [never, *(inf if event[column] is None else event[column] for column in columns), took]


def _tell_in_order(results: Results, moments: Sequence[tuple[str, float]]) -> list[Story]:
    """Each moment is a run and a scheduled time."""
    places: dict[tuple[str, float | None], int] = {moment: place for place, moment in enumerate(moments)}
    runs = results.runs[results.runs["run"].isin([run for run, _ in moments])]
    events = _events_by_run(results, runs)
    stories = [
        story
        for run in _rows(runs)
        if (wanted := [each for each in events[run["run"]] if (run["run"], each["at_s"]) in places])
        for story in _stories_of(results, run, wanted)
    ]
    return sorted(stories, key=lambda story: places.get((story.run, story.at_s), len(places)))


def tell_failures(results: Results, failures: pd.DataFrame) -> list[Story]:
    """These rows of a survey's failures.csv, without the restorations between them."""
    moments = list(zip(failures["run"], failures["at_s"], strict=True))
    rows = dict(zip(moments, _rows(failures), strict=True))
    stories = _tell_in_order(results, moments)
    for place, story in enumerate(stories):
        row = None if story.at_s is None else rows.get((story.run, story.at_s))
        if row and row["status"] == "unsettled" and row["lost_pair_s"] is None:  # the survey kept no figure
            text = f"The failure {row['event']} {row['target']} was not measured: {row['reason']}."
            stories[place] = Story(story.run, story.cell, row["status"], text, story.at_s, story.events)
    return stories


def _worst_of_each_cell(results: Results, failures: pd.DataFrame, most: int) -> pd.DataFrame:
    """Every cell's worst comes before any cell's second worst."""
    places = failures.groupby(results.cell_keys, dropna=False).cumcount()
    return failures.loc[places.sort_values(kind="stable").index[:most]]


def headline_stories(results: Results, most: int) -> tuple[list[Story], int]:
    """From one run of each cell: all in order where they are few, or else the worst first. Also how many
    there are to tell."""
    if results.failures is not None:
        return tell_failures(results, _worst_of_each_cell(results, results.failures, most)), len(
            results.failures
        )
    runs = one_run_a_cell(results)
    runs = runs[runs["status"].isin(TRUSTED)]
    events = _events_by_run(results, runs)
    moments = {(run, each["at_s"]): each for run in events for each in events[run]}
    if not moments:
        return (list(tell(results, runs)) if len(runs) <= most else []), 0
    chosen = sorted(moments, key=lambda moment: moment[1])
    if len(chosen) > most:
        chosen = sorted(chosen, key=lambda moment: _harm(moments[moment]), reverse=True)[:most]
    return _tell_in_order(results, chosen), len(moments)

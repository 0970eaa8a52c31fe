"""The data behind the page's topology and timelines."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from routebench.analysis.history import History, read_history
from routebench.record.layout import TIMELINE_FILE
from routebench.record.results import Results
from routebench.record.statuses import TRUSTED
from routebench.report.cells import line_label
from routebench.report.layout import place_routers

_MOST_POINTS = 6


@dataclass(frozen=True)
class Point:
    """One point of a sweep, by the first valid run of each protocol there."""

    label: str
    lanes: dict[tuple[str, str], History]  # by protocol and implementation
    runs: list[str]


def choose_points(results: Results, swept: list[str], progress: Callable[[str], None]) -> list[Point]:
    runs = results.runs[results.runs["status"].isin(TRUSTED)]
    if results.failures is not None:  # of each cell, the run that holds its worst failure
        failures = results.failures[results.failures["run"].isin(runs["run"])]
        runs = runs[runs["run"].isin(failures.drop_duplicates(results.cell_keys)["run"])]
    runs = runs.drop_duplicates(results.cell_keys)
    groups = [group for _, group in runs.groupby(swept, sort=False)] if swept else [runs]
    places = np.linspace(0, len(groups) - 1, min(len(groups), _MOST_POINTS)).round().astype(int)
    points = []
    for group in (groups[place] for place in places):
        lanes, names = {}, []
        for run, protocol, impl in group[["run", "protocol", "impl"]].to_numpy():
            path = results.run_folder(run) / TIMELINE_FILE
            if path.exists():
                progress(f"timeline of {run}")
                lanes[protocol, impl] = read_history(path)
                names.append(run)
        if lanes:
            points.append(Point(", ".join(f"{key} = {group[key].iloc[0]}" for key in swept), lanes, names))
    return points


def explorer_data(points: list[Point]) -> list[dict[str, Any]]:
    return [
        {
            "label": point.label,
            "topology": place_routers(next(iter(point.lanes.values())).header),
            "lanes": [
                {
                    "label": line_label(*router),
                    "run": run,
                    "duration": history.header["duration"],
                    "starts": history.header["starts"],
                    "periods": history.periods,
                    "snapshots": list(map(asdict, history.snapshots)),
                    "changes": history.changes,
                    "happenings": history.happenings,
                }
                for run, (router, history) in zip(point.runs, point.lanes.items(), strict=True)
            ],
        }
        for point in points
    ]

"""The data behind the page's topology and timelines."""

from dataclasses import asdict, dataclass
from typing import Any

import networkx as nx
import numpy as np

from routebench.analysis.history import History, read_history
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import Record
from routebench.record.results import Results
from routebench.record.statuses import TRUSTED
from routebench.report.plots import line_label

_MOST_POINTS = 6


@dataclass(frozen=True)
class Point:
    """One point of a sweep, by the first valid run of each protocol there."""

    label: str
    lanes: dict[str, History]
    runs: list[str]


def choose_points(results: Results, swept: list[str]) -> list[Point]:
    runs = results.runs[results.runs["status"].isin(TRUSTED)].drop_duplicates(results.cell_keys)
    groups = [group for _, group in runs.groupby(swept, sort=False)] if swept else [runs]
    places = np.linspace(0, len(groups) - 1, min(len(groups), _MOST_POINTS)).round().astype(int)
    points = []
    for group in (groups[place] for place in places):
        lanes, names = {}, []
        for run, protocol, impl in group[["run", "protocol", "impl"]].to_numpy():
            path = results.run_folder(run) / TIMELINE_FILE
            if path.exists():
                lanes[line_label(protocol, impl)] = read_history(path)
                names.append(run)
        if lanes:
            points.append(Point(", ".join(f"{key} = {group[key].iloc[0]}" for key in swept), lanes, names))
    return points


def _layout(header: Record) -> dict[str, Any]:
    """Places from 0 to 1 for the routers, and for the middle of each LAN."""
    graph: nx.Graph[str | int] = nx.Graph()
    graph.add_nodes_from(header["routers"])
    for number, link in enumerate(header["links"]):
        ends = list(link["ends"])
        graph.add_edges_from([(ends[0], ends[1])] if len(ends) == 2 else [(number, end) for end in ends])
    distances = dict(nx.all_pairs_shortest_path_length(graph))
    apart = 1 + max(max(row.values()) for row in distances.values())  # for parts that are not connected
    everywhere = {one: {other: distances[one].get(other, apart) for other in graph} for one in graph}
    points = np.array(list(nx.kamada_kawai_layout(graph, everywhere).values())).reshape(-1, 2)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points)[2].T  # the long way across
    span = (
        max(float(np.ptp(points[:, 0])), 1e-9),
        max(float(np.ptp(points[:, 1])), float(np.ptp(points[:, 0])) / 3, 1e-9),
    )
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    place = dict(zip(graph, ((points - middle) / span + 0.5).round(4).tolist(), strict=True))
    return {
        "routers": [[name, *place[name]] for name in header["routers"]],
        "links": [
            {"label": link["label"], "ends": list(link["ends"]), "hub": place.get(number)}
            for number, link in enumerate(header["links"])
        ],
    }


def explorer_data(points: list[Point]) -> list[dict[str, Any]]:
    return [
        {
            "label": point.label,
            "topology": _layout(next(iter(point.lanes.values())).header),
            "lanes": [
                {
                    "label": label,
                    "run": run,
                    "duration": history.header["duration"],
                    "periods": history.periods,
                    "snapshots": list(map(asdict, history.snapshots)),
                    "changes": list(history.changes),
                    "happenings": history.happenings,
                }
                for run, (label, history) in zip(point.runs, point.lanes.items(), strict=True)
            ],
        }
        for point in points
    ]

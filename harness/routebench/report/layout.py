"""Where each router is drawn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from routebench.record.reader import Record

Matrix = NDArray[np.float64]

_ROUNDS = 60
_MOST_REFINED = 400  # nodes; a round's work grows with their square


def _hops(neighbors: list[list[int]]) -> Matrix:
    """Parts that are not connected lie one hop further apart than anything else."""
    rows = []
    for first in range(len(neighbors)):
        row, reached = [-1] * len(neighbors), [first]
        row[first] = 0
        for node in reached:
            for other in neighbors[node]:
                if row[other] < 0:
                    row[other] = row[node] + 1
                    reached.append(other)
        rows.append(row)
    hops = np.array(rows, float)
    return np.where(hops < 0, hops.max() + 1, hops)


def _spread(hops: Matrix) -> Matrix:
    """Classical scaling, then stress majorization: distances on the page come near those in hops."""
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    sizes, directions = np.linalg.eigh(-centred / 2)
    points: Matrix = directions[:, -2:] * np.sqrt(np.abs(sizes[-2:]))
    turns = np.arange(len(hops)) * 2.4  # parts routers that have the same neighbours
    points = points + 0.1 * np.column_stack([np.cos(turns), np.sin(turns)])
    weights = np.divide(1, squares, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(_ROUNDS if len(hops) <= _MOST_REFINED else 0):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        push = weights * hops / np.maximum(apart, 1e-9)
        wanted = (weights - push) @ points + push.sum(1)[:, None] * points
        points = 0.1 * points + 0.9 * wanted / weights.sum(1)[:, None]
    points = points - points.mean(0)
    turned: Matrix = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # the long way across
    return turned


def place_routers(header: Record) -> dict[str, Any]:
    """Places from 0 to 1 for the routers and hosts, and for the middle of each LAN."""
    links = [list(link["ends"]) for link in header["links"]]
    names = list(dict.fromkeys([*header["routers"], *(end for ends in links for end in ends)]))
    lans = [number for number, ends in enumerate(links) if len(ends) != 2]
    index = {node: number for number, node in enumerate([*names, *lans])}
    neighbors: list[list[int]] = [[] for _ in index]
    for number, ends in enumerate(links):
        for one, other in [ends] if len(ends) == 2 else [(number, end) for end in ends]:
            neighbors[index[one]].append(index[other])
            neighbors[index[other]].append(index[one])
    points = _spread(_hops(neighbors)) if len(index) > 1 else np.zeros((1, 2))
    width, height = np.ptp(points, axis=0)
    span = max(width, 1e-9), max(height, width / 3, 1e-9)
    places = ((points - (points.max(0) + points.min(0)) / 2) / span + 0.5).round(4).tolist()
    return {
        "routers": [[name, *places[index[name]]] for name in names],
        "links": [
            {"label": link["label"], "ends": ends, "hub": places[index[number]] if number in index else None}
            for number, (link, ends) in enumerate(zip(header["links"], links, strict=True))
        ],
    }

"""A chart of the network, with a colour and a label for each link and router."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from math import dist
from typing import Any

from routebench.report.charts import Style, marker, titled
from routebench.report.drawing import INK, Drawing, Label, Line, Place, shorten, text_width

UNTRIED = Style("not failed", "#c9ccd1")

_CROWDED = 40  # routers; beyond this only those with a note are named
_BORDER = 24.0
_PARALLEL_GAP = 14.0


@dataclass(frozen=True)
class Mark:
    colour: str = UNTRIED.colour
    weight: float = (
        0.0  # from 0 to 1; it shows the same as the colour, for those who cannot tell colours apart
    )
    note: str = ""


class _Labels:
    """Each takes the first free side of its place. One that fits nowhere is left out."""

    def __init__(self, drawing: Drawing, routers: list[Place], radius: float) -> None:
        self._drawing = drawing
        self._taken = [(x - radius, y - radius, x + radius, y + radius) for x, y in routers]

    def add(self, text: str, place: Place, gap: float) -> None:
        text, (x, y) = shorten(text, 130), place
        width = text_width(text)
        middle = max(0.0, min(x - width / 2, self._drawing.width - width))
        sides = (middle, y - gap - 14), (middle, y + gap), (x + gap, y - 7), (x - gap - width, y - 7)
        for left, top in sides:
            right, bottom = left + width, top + 14
            apart = (right <= x1 or x2 <= left or bottom <= y1 or y2 <= top for x1, y1, x2, y2 in self._taken)
            if left >= 0 and right <= self._drawing.width and all(apart):
                self._taken.append((left, top, right, bottom))
                self._drawing.add(Label(left, top + 7, text, halo=True))
                return


@dataclass(frozen=True)
class Network:
    title: str
    layout: Mapping[str, Any]  # from `place_routers`
    links: Mapping[int, Mark]
    routers: Mapping[str, Mark]

    def draw(self, width: float) -> Drawing:
        drawing, crowded = titled(self.title, width), len(self.layout["routers"]) > _CROWDED
        top, height = drawing.height, 560 if crowded else 400 if len(self.layout["routers"]) > 8 else 260
        across = min(width, 2.2 * height)

        def scaled(x: float, y: float) -> Place:
            left = (width - across) / 2 + _BORDER
            return left + (across - 2 * _BORDER) * x, top + _BORDER + (height - 2 * _BORDER) * y

        places = {name: scaled(x, y) for name, x, y in self.layout["routers"]}
        middles, parallel = {}, Counter[tuple[str, ...]]()
        for number, link in enumerate(self.layout["links"]):
            ends = tuple(sorted(link["ends"]))
            if link["hub"]:
                middles[number] = scaled(*link["hub"])
            else:
                middles[number] = _beside(places[ends[0]], places[ends[1]], parallel[ends])
                parallel[ends] += 1
        for number in sorted(middles, key=lambda number: self.links.get(number, Mark()).weight):
            mark = self.links.get(number, Mark())
            for end in self.layout["links"][number]["ends"]:
                drawing.add(Line([places[end], middles[number]], mark.colour, 1.5 + 4 * mark.weight))
        radius = 4.5 if crowded else 8.0
        for name, place in places.items():
            fill = self.routers[name].colour if name in self.routers else "#ffffff"
            drawing.add(marker(place, Style("", INK), radius), marker(place, Style("", fill), radius - 1.2))
        labels = _Labels(drawing, list(places.values()), radius)
        notes = {name: mark.note for name, mark in self.routers.items() if mark.note}
        for name, note in notes.items():
            labels.add(f"{name} {note}", places[name], radius + 1)
        for number, mark in self.links.items():
            if mark.note:
                labels.add(mark.note, middles[number], 1)
        for name, place in places.items():
            if not crowded and name not in notes:
                labels.add(name, place, radius + 1)
        drawing.height += height
        return drawing


def _beside(one: Place, other: Place, before: int) -> Place:
    """The middle of a link, moved aside from the parallel links that came `before` it."""
    aside = _PARALLEL_GAP * ((before + 1) // 2) * (1 if before % 2 else -1) / (dist(one, other) or 1)
    (x1, y1), (x2, y2) = one, other
    return (x1 + x2) / 2 - (y2 - y1) * aside, (y1 + y2) / 2 + (x2 - x1) * aside

"""Shapes on a sheet, and the sheet as SVG. Places are pixels from the top left corner."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Literal, assert_never
from unicodedata import east_asian_width

Place = tuple[float, float]
Anchor = Literal["start", "middle", "end"]

INK, GREY, FAINT = "#1c2128", "#59636e", "#e6e9ed"
TEXT_SIZE = 11.0
DASH = 5.0

_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    colour: str


@dataclass(frozen=True)
class Line:
    places: Sequence[Place]
    colour: str = INK
    width: float = 1.0
    dashed: bool = False


@dataclass(frozen=True)
class Polygon:
    places: Sequence[Place]
    colour: str


@dataclass(frozen=True)
class Label:
    x: float
    y: float  # of the middle of a digit
    text: str
    anchor: Anchor = "start"
    size: float = TEXT_SIZE
    colour: str = INK
    halo: bool = False  # white around the letters, for a label that lies on lines

    @property
    def baseline(self) -> float:
        return self.y + 0.36 * self.size


Shape = Box | Line | Polygon | Label


@dataclass
class Drawing:
    width: float
    height: float = 0.0
    shapes: list[Shape] = field(default_factory=list)
    parts: list[tuple[Place, "Drawing"]] = field(default_factory=list)

    def add(self, *shapes: Shape) -> None:
        self.shapes += shapes

    def add_paragraph(self, text: str, size: float = TEXT_SIZE, colour: str = INK) -> None:
        """At the bottom, which moves down."""
        for line in wrap(text, self.width - 4, size):
            self.add(Label(2, self.height + 0.75 * size, line, size=size, colour=colour))
            self.height += 1.4 * size

    def add_row(self, parts: Sequence["Drawing"]) -> None:
        """Side by side at the bottom, which moves down."""
        x = 0.0
        for part in parts:
            self.parts.append(((x, self.height), part))
            x += part.width
        self.height += max(part.height for part in parts)


def _letter_width(letter: str) -> float:
    if letter in " ijlftrI.,:;'|!()[]-/":
        return 0.38
    if letter in "mwMW%@" or east_asian_width(letter) in "WF":
        return 1.0
    return 0.64 if letter.isascii() and (letter.islower() or letter.isdigit()) else 0.8


def text_width(text: str, size: float = TEXT_SIZE) -> float:
    """About that in DejaVu Sans, which is wider than the fonts that a viewer may put in its place."""
    return size * sum(map(_letter_width, text))


def _letters_that_fit(text: str, width: float, size: float) -> int:
    for count, letter in enumerate(text):
        width -= size * _letter_width(letter)
        if width < -1e-6:
            return max(count, 1)
    return len(text)


def shorten(text: str, width: float) -> str:
    """The middle goes, since names often differ only at their ends."""
    if text_width(text) <= width + 1e-6:
        return text
    half = (width - text_width("...")) / 2
    head, tail = (_letters_that_fit(each, half, TEXT_SIZE) for each in (text, text[::-1]))
    return f"{text[:head]}...{text[-tail:]}"


def wrap(text: str, width: float, size: float = TEXT_SIZE) -> list[str]:
    lines = []
    while (end := _letters_that_fit(text, width, size)) < len(text):
        end = space if (space := text.rfind(" ", 0, end + 1)) > 0 else end
        lines.append(text[:end])
        text = text[end:].lstrip()
    return [*lines, text]


def _points(places: Sequence[Place]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in places)


def _element(shape: Shape) -> str:
    match shape:
        case Box(x, y, width, height, colour):
            return (
                f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{colour}"/>'
            )
        case Line(places, colour, width, dashed):
            stroke = f'stroke="{colour}" stroke-width="{width:g}"' + f' stroke-dasharray="{DASH:g}"' * dashed
            return f'<polyline points="{_points(places)}" fill="none" {stroke}/>'
        case Polygon(places, colour):
            return f'<polygon points="{_points(places)}" fill="{colour}"/>'
        case Label(x, _, text, anchor, size, colour, halo):
            style = f'font-size="{size:g}" text-anchor="{anchor}" fill="{colour}"'
            style += ' stroke="#fff" stroke-width="3" paint-order="stroke"' * halo
            safe = escape(_NOT_IN_XML.sub(" ", text), quote=False)
            return f'<text x="{x:.1f}" y="{shape.baseline:.1f}" {style}>{safe}</text>'
        case _:
            assert_never(shape)


def _elements(drawing: Drawing) -> str:
    parts = (f'<g transform="translate({x:g},{y:g})">{_elements(part)}</g>' for (x, y), part in drawing.parts)
    return "\n".join([*map(_element, drawing.shapes), *parts])


def as_svg(drawing: Drawing) -> str:
    width, height = f"{drawing.width:.0f}", f"{drawing.height:.0f}"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="DejaVu Sans, Helvetica, Arial, sans-serif" '
        'text-rendering="geometricPrecision">\n'
        f'<rect width="100%" height="100%" fill="#fff"/>\n{_elements(drawing)}\n</svg>\n'
    )

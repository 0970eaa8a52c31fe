"""A drawing as PNG."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from math import dist
from pathlib import Path
from typing import assert_never

from PIL import Image, ImageDraw, ImageFont

from routebench.report.drawing import DASH, Box, Drawing, Label, Line, Place, Polygon

_SCALE = 1.5  # pixels of the file to one of the drawing
_FONTS = ("DejaVuSans.ttf", "LiberationSans-Regular.ttf", "NotoSans-Regular.ttf", "Arial.ttf")
_ANCHORS = {"start": "ls", "middle": "ms", "end": "rs"}


@cache
def _font(size: float) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    for name in _FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    return ImageFont.load_default(size)  # Pillow's own has few letters beyond ASCII


def _dashes(places: Sequence[Place]) -> Iterator[Sequence[Place]]:
    travelled = 0.0
    for (x1, y1), (x2, y2) in pairwise(places):
        length = dist((x1, y1), (x2, y2))
        start = -(travelled % (2 * DASH))
        while length and start < length:
            if start + DASH > 0:
                shares = max(start, 0) / length, min(start + DASH, length) / length
                yield [(x1 + (x2 - x1) * share, y1 + (y2 - y1) * share) for share in shares]
            start += 2 * DASH
        travelled += length


def _paint(pen: ImageDraw.ImageDraw, drawing: Drawing, left: float, top: float) -> None:
    def pixels(*places: Place) -> list[Place]:
        return [((left + x) * _SCALE, (top + y) * _SCALE) for x, y in places]

    for shape in drawing.shapes:
        match shape:
            case Box(x, y, width, height, colour):
                pen.rectangle(pixels((x, y), (x + width, y + height)), colour)
            case Line(places, colour, width, dashed):
                for piece in _dashes(places) if dashed else [places]:
                    pen.line(pixels(*piece), colour, int(width * _SCALE))
            case Polygon(places, colour):
                pen.polygon(pixels(*places), colour)
            case Label(x, _, text, anchor, size, colour, halo):
                [place] = pixels((x, shape.baseline))
                font, line = _font(size * _SCALE), " ".join(text.split())
                pen.text(
                    place, line, colour, font, _ANCHORS[anchor], stroke_width=2 * halo, stroke_fill="white"
                )
            case _:
                assert_never(shape)
    for (x, y), part in drawing.parts:
        _paint(pen, part, left + x, top + y)


def write_png(drawing: Drawing, path: Path) -> None:
    image = Image.new("RGB", (round(drawing.width * _SCALE), round(drawing.height * _SCALE)), "white")
    _paint(ImageDraw.Draw(image), drawing, 0, 0)
    image.save(path, compress_level=3)

"""The kinds of chart. Each draws itself at any width, with room for every label."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil, cos, inf, isnan, pi, sin
from typing import Protocol

from routebench.report.axis import Axis
from routebench.report.drawing import (
    FAINT,
    GREY,
    INK,
    Box,
    Drawing,
    Label,
    Line,
    Place,
    Polygon,
    shorten,
    text_width,
    wrap,
)

Words = Callable[[float], str]  # a value as text, infinity too

_ROW = 22.0
_PLOT_HEIGHT = 150.0
_MARGIN = 22.0  # on the right: half of the last tick's label, and a gap before the next chart
_PALE = "#f3d9d6"


class Chart(Protocol):
    def draw(self, width: float) -> Drawing: ...


@dataclass(frozen=True)
class Style:
    label: str
    colour: str
    corners: int = 12  # of its marker
    dashed: bool = False


@dataclass(frozen=True)
class Estimate:
    """A median and its interval. Infinite: never within the run. NaN: no run gave a value."""

    median: float
    low: float
    high: float
    text: str = field(default="", compare=False)  # the median in words


def marker(place: Place, style: Style, radius: float = 3.5) -> Polygon:
    turns = (2 * pi * corner / style.corners for corner in range(style.corners))
    return Polygon([(place[0] + radius * sin(t), place[1] - radius * cos(t)) for t in turns], style.colour)


def _arrow(start: Place, end: Place, colour: str) -> tuple[Line, Polygon]:
    """To the right or upwards, for what has no bound."""
    x, y = end
    back = [(x - 7, y - 4), (x - 7, y + 4)] if start[1] == y else [(x - 4, y + 7), (x + 4, y + 7)]
    return Line([start, end], colour, dashed=True), Polygon([end, *back], colour)


def titled(title: str, width: float, axis: Axis | None = None) -> Drawing:
    drawing = Drawing(width - _MARGIN, 8)
    if title:
        drawing.add_paragraph(title, 12.5)
    if axis and axis.is_logarithmic:
        drawing.add_paragraph("logarithmic axis", 10, GREY)
    drawing.width = width
    drawing.height += 4
    return drawing


def _axis_below(drawing: Drawing, axis: Axis, left: float, length: float) -> None:
    y = drawing.height
    drawing.add(Line([(left, y), (left + length, y)], GREY))
    for offset, text in axis.ticks(length, lambda text: text_width(text) + 10):
        x = left + offset
        drawing.add(Line([(x, y), (x, y + 4)], GREY))
        if x + text_width(text) / 2 <= drawing.width:
            drawing.add(Label(x, y + 12, text, "middle", colour=GREY))
    drawing.height += 24


def _axis_beside(drawing: Drawing, axis: Axis, top: float, length: float, least_left: float = 52) -> float:
    """With its grid. Gives the x at which the plot begins."""
    ticks = axis.ticks(length, lambda _: 24)
    left = max(least_left, *(text_width(text) + 8 for _, text in ticks))
    for offset, text in ticks:
        y = top + length - offset
        drawing.add(Line([(left, y), (drawing.width - _MARGIN, y)], FAINT))
        drawing.add(Label(left - 5, y, text, "end", colour=GREY))
    return left


def _row_labels(drawing: Drawing, labels: Sequence[str], least_row: float = _ROW) -> tuple[float, float]:
    """Gives the x at which the rows begin, and the height of one."""
    room = min(max(map(text_width, labels)), drawing.width * 0.4)
    wrapped = [wrap(label, room) for label in labels]
    wrapped = [[*lines[:2], shorten(" ".join(lines[2:]), room)] if lines[3:] else lines for lines in wrapped]
    row = max(least_row, 14 * max(map(len, wrapped)) + 6)
    for number, lines in enumerate(wrapped):
        first = drawing.height + (number + 0.5) * row - 7 * (len(lines) - 1)
        drawing.add(*(Label(room + 4, first + 14 * at, line, "end") for at, line in enumerate(lines)))
    return room + 12, row


def _axis_for(estimates: Iterable[Estimate], words: Words) -> Axis:
    estimates = list(estimates)
    ends = (end for each in estimates for end in (each.low, each.high))
    return Axis.around((each.median for each in estimates), ends, words)


@dataclass(frozen=True)
class Legend:
    styles: Sequence[Style]
    lines: bool = False

    def draw(self, width: float) -> Drawing:
        drawing, x = Drawing(width, 20), 2.0
        for style in self.styles:
            text = shorten(style.label, width - 36)
            if x > 2 and x + 28 + text_width(text) > width:
                x, drawing.height = 2, drawing.height + 18
            y = drawing.height - 10
            if self.lines:
                drawing.add(Line([(x, y), (x + 24, y)], style.colour, 1.5, style.dashed))
                drawing.add(marker((x + 12, y), style))
            else:
                drawing.add(Box(x + 12, y - 6, 12, 12, style.colour))
            drawing.add(Label(x + 28, y, text))
            x += 40 + text_width(text)
        return drawing


@dataclass(frozen=True)
class Bars:
    title: str
    words: Words
    bars: Sequence[tuple[Style, Estimate]]

    def _text(self, of: Estimate) -> str:
        return "no value" if isnan(of.median) else of.text or self.words(of.median)

    def draw(self, width: float) -> Drawing:
        axis = _axis_for((estimate for _, estimate in self.bars), self.words)
        drawing = titled(self.title, width, axis)
        left, row = _row_labels(drawing, [style.label for style, _ in self.bars])
        right = width - 16 - max(text_width(self._text(each)) for _, each in self.bars)
        length = right - left - 24 * any(each.high == inf for _, each in self.bars)  # infinity lies beyond

        def across(value: float) -> float:
            return right if value == inf else left + length * axis.share(value)

        for style, each in self.bars:
            y, end = drawing.height + row / 2, left
            if not isnan(each.median):
                colour = _PALE if each.median == inf else style.colour
                drawing.add(Box(left, y - 7, across(each.median) - left, 14, colour))
                end = across(each.high)
            if each.high == inf:
                drawing.add(*_arrow((min(across(each.low), right - 20), y), (right, y), INK))
            elif each.high > each.low:
                drawing.add(Line([(across(each.low), y), (end, y)], INK, 1.5))
            drawing.add(Label(end + 5, y, self._text(each)))
            drawing.height += row
        _axis_below(drawing, axis, left, length)
        return drawing


@dataclass(frozen=True)
class Curves:
    """Estimates at each value of a swept key."""

    title: str
    words: Words
    key: str
    values: Sequence[str]
    joined: bool
    curves: Mapping[Style, Mapping[str, Estimate]]

    def draw(self, width: float) -> Drawing:
        estimates = [each for curve in self.curves.values() for each in curve.values()]
        axis = _axis_for(estimates, self.words)
        drawing = titled(self.title, width, axis)
        never = drawing.height + 6
        top = never + 22 * any(each.high == inf for each in estimates)
        bottom = never + _PLOT_HEIGHT
        left = _axis_beside(
            drawing, axis, top, bottom - top, max(52, text_width(self.words(inf)) + 8) if top > never else 52
        )
        if top > never:
            drawing.add(Box(left, never - 7, width - _MARGIN - left, 14, _PALE))
            drawing.add(Label(left - 5, never, self.words(inf), "end"))
        step = (width - _MARGIN - left) / len(self.values)
        middles = {value: left + step * (number + 0.5) for number, value in enumerate(self.values)}

        def height(value: float) -> float:
            return never if value == inf else bottom - (bottom - top) * axis.share(value)

        for number, (style, curve) in enumerate(self.curves.items()):
            aside = (number - (len(self.curves) - 1) / 2) * min(5, 0.6 * step / len(self.curves))
            before: Place | None = None
            for value in self.values:
                each = curve.get(value)
                if each is None or isnan(each.median):
                    before = None
                    continue
                x, y = middles[value] + aside, height(each.median)
                if each.low < each.high == inf:
                    drawing.add(*_arrow((x, height(each.low)), (x, never + 3), style.colour))
                elif each.low < each.high:
                    drawing.add(Line([(x, height(each.low)), (x, height(each.high))], style.colour))
                if before and self.joined:
                    drawing.add(Line([before, (x, y)], style.colour, 1.5, style.dashed))
                drawing.add(marker(before := (x, y), style))
        if all(isnan(each.median) for each in estimates):
            drawing.add(Label((left + width) / 2, (top + bottom) / 2, "no value", "middle"))
        drawing.height = bottom
        self._name_values(drawing, middles, step)
        return drawing

    def _name_values(self, drawing: Drawing, middles: Mapping[str, float], step: float) -> None:
        """On up to three lines in turn. Where that is too little, only some are named."""
        widest = min(max(map(text_width, self.values)), 110) + 6
        lines = min(ceil(widest / step), 3)
        stride = ceil(widest / (step * lines))
        for number, value in enumerate(self.values[::stride]):
            x, y = middles[value], drawing.height + 14 * (number % lines)
            text = shorten(value, min(widest - 6, 2 * (drawing.width - x), 2 * x))
            drawing.add(Line([(x, drawing.height), (x, drawing.height + 4)], GREY))
            drawing.add(Label(x, y + 13, text, "middle", colour=GREY))
        drawing.height += 14 * lines + 22
        key = shorten(self.key, drawing.width - 80)
        drawing.add(Label(drawing.width / 2 + 15, drawing.height - 9, key, "middle", colour=GREY))


def _seconds(value: float) -> str:
    return f"{value:g} s"


@dataclass(frozen=True)
class Rates:
    """Each series holds intervals: start, end, and the mean rate between them."""

    title: str
    duration: float
    series: Mapping[Style, Sequence[tuple[float, float, float]]]

    def draw(self, width: float) -> Drawing:
        peak = max(rate for series in self.series.values() for _, _, rate in series)
        axis, time = Axis(peak or 1.0, "{:,.6g}".format), Axis(self.duration, _seconds)
        drawing = titled(self.title, width)
        top = drawing.height + 6
        left = _axis_beside(drawing, axis, top, length := 0.7 * _PLOT_HEIGHT)
        across = width - _MARGIN - left
        for style, series in self.series.items():
            places = [
                (left + across * time.share(t), top + length * (1 - axis.share(rate)))
                for *ends, rate in series
                for t in ends
            ]
            drawing.add(Line(places, style.colour, 1.5, style.dashed))
        drawing.height = top + length
        _axis_below(drawing, time, left, across)
        return drawing


@dataclass(frozen=True)
class Lane:
    label: str
    spans: Sequence[tuple[float, float, str]]  # start, end, colour; later ones lie on top
    note: str = ""
    events: Sequence[float] = ()
    changes: Sequence[float] = ()


@dataclass(frozen=True)
class Lanes:
    axis: Axis
    lanes: Sequence[Lane]

    def draw(self, width: float) -> Drawing:
        drawing = titled("", width)
        marked = any(lane.events or lane.changes for lane in self.lanes)
        left, row = _row_labels(drawing, [lane.label for lane in self.lanes], 36 if marked else _ROW)
        length = width - _MARGIN - left - max(text_width(lane.note) for lane in self.lanes)

        def across(value: float) -> float:
            return left + length * self.axis.share(value)

        for lane in self.lanes:
            y = drawing.height + row / 2
            for start, end, colour in lane.spans:
                drawing.add(Box(across(start), y - 8, max(across(end) - across(start), 1), 16, colour))
            for x in dict.fromkeys(round(across(t)) for t in lane.changes):
                drawing.add(Line([(x, y + 9), (x, y + 15)], GREY))
            for x in dict.fromkeys(round(across(t)) for t in lane.events):
                drawing.add(Polygon([(x, y - 8), (x - 4, y - 15), (x + 4, y - 15)], INK))
            if lane.note:
                drawing.add(Label(left + length + 5, y, lane.note))
            drawing.height += row
        _axis_below(drawing, self.axis, left, length)
        return drawing

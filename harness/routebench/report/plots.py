"""The report's plots: which figures go into which charts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, cycle

import pandas as pd

from routebench.analysis.history import History
from routebench.analysis.metrics import TITLES
from routebench.model.implementations import IMPLEMENTATIONS
from routebench.model.protocols import PROTOCOLS
from routebench.report.axis import Axis
from routebench.report.cells import Row, estimate, in_words, line_label
from routebench.report.charts import Bars, Chart, Curves, Lane, Lanes, Legend, Rates, Style
from routebench.report.drawing import GREY, Drawing
from routebench.report.wording import format_value
from routerd.core.units import parse_duration, parse_rate, parse_share

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_PROTOCOL_COLOURS = dict(zip(PROTOCOLS, cycle(_COLOURS), strict=False))
_CORNERS = dict(zip(IMPLEMENTATIONS, cycle((12, 4, 3)), strict=False))
STATE_COLOURS = {
    "correct": "#e3f1e8",
    "waiting": "#c9ccd1",
    "blackhole": "#c0392b",
    "loop": "#7b3fb2",
    "stale": "#e69f00",
}
_PHASES = {
    "detection_s": "#44546a",
    "propagation_s": "#8497b0",
    "computation_s": "#f4b183",
    "installation_s": "#a9d18e",
}
_RATES = {
    "throughput": ("Delivered, Mbit/s", 1e-6),
    "control": ("Routing packets, kbit/s", 1e-3),
    "cpu": ("CPU of all routers, % of a core per scenario second", 100),
}
_ACROSS_A_SWEEP = ("stabilization_s", "cumulative_instability_s", "outage_s", "control_bytes", "cpu_s")
_MOST_CHARTS = 12
_MOST_EVENTS = 4
_MOST_BARS = 32
_LEAST_CHART_WIDTH = 320
_INTERVALS = (
    "Medians, with the 95% interval (the range, under six runs). "
    "A dashed arrow has no upper bound: some runs have no figure."
)


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    charts: Sequence[Chart]
    legend: Legend | None = None
    side_by_side: bool = True
    cell: str = ""  # the swept values, where it shows only one point of a sweep

    def draw(self, width: int, source: str) -> Drawing:
        """`source` says where the figures come from."""
        sheet, count = Drawing(width), len(self.charts)
        fit = max(width // _LEAST_CHART_WIDTH, 1) if self.side_by_side else 1
        columns = min(count, fit, 2 if count == 4 else fit)
        if self.legend:
            sheet.add_row([self.legend.draw(width)])
        for first in range(0, count, columns):
            sheet.add_row([chart.draw(width // columns) for chart in self.charts[first : first + columns]])
        sheet.height += 4
        sheet.add_paragraph(source + (f"; at {self.cell}" if self.cell else ""), 10, GREY)
        return sheet


def _style(protocol: str, impl: str) -> Style:
    colour = _PROTOCOL_COLOURS.get(protocol, GREY)
    return Style(line_label(protocol, impl), colour, _CORNERS.get(impl, 5), dashed=impl != "builtin")


def _headlines(summary: pd.DataFrame, metrics: Sequence[str]) -> list[tuple[str, str, list[Row]]]:
    """Title, metric and rows: for each of `metrics` over the whole run, and for each event's convergence."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in summary[summary["metric"].isin([*metrics, "convergence_s"])].to_dict("records"):
        if not row["event"]:
            groups.setdefault((TITLES[row["metric"]], row["metric"]), []).append(row)
        elif row["metric"] == "convergence_s":
            groups.setdefault((f"Convergence: {row['event']}", row["metric"]), []).append(row)
    return [(title, metric, rows) for (title, metric), rows in groups.items()]


def _the_first(shown: int, count: int, file: str) -> str:
    return f" The first {shown} of {count}; {file} has all." if shown < count else ""


def comparison(summary: pd.DataFrame) -> Plot:
    charts = [
        Bars(
            title,
            partial(in_words, metric, rows=rows),
            [(_style(row["protocol"], row["impl"]), estimate(row)) for row in rows],
        )
        for title, metric, rows in _headlines(summary, ("stabilization_s", "outage_s"))
    ]
    caption = f"{_INTERVALS} Shorter is better.{_the_first(_MOST_CHARTS, len(charts), 'summary.csv')}"
    return Plot("comparison", caption, charts[:_MOST_CHARTS])


def _is_quantity(text: str) -> bool:
    for parse in (float, parse_share, parse_rate, parse_duration):
        with suppress(ValueError):
            parse(text)
            return True
    return False


def against_swept(summary: pd.DataFrame, swept: Sequence[str]) -> Iterator[Plot]:
    """Along the key with the most values. With further keys: a plot a metric, a chart for each value."""
    numeric = {key: all(map(_is_quantity, summary[key].unique())) for key in swept}
    along = max(swept, key=lambda key: (len(set(summary[key])), numeric[key]))
    others = [key for key in swept if key != along]
    values = list(summary[along].unique())

    def charts_of(title: str, metric: str, rows: list[Row]) -> list[Curves]:
        charts: dict[str, dict[Style, dict[str, Row]]] = {}
        for row in rows:
            curves = charts.setdefault(", ".join([title, *(row[key] for key in others)]), {})
            curves.setdefault(_style(row["protocol"], row["impl"]), {})[row[along]] = row
        return [
            Curves(
                name,
                partial(in_words, metric, rows=rows),
                along,
                values,
                numeric[along],
                {style: {at: estimate(row) for at, row in curve.items()} for style, curve in curves.items()},
            )
            for name, curves in charts.items()
        ]

    headlines = _headlines(summary, _ACROSS_A_SWEEP)
    events = [each for each in headlines if each[1] == "convergence_s"][:_MOST_EVENTS]
    headlines = [each for each in headlines if each[1] != "convergence_s"]
    headlines[3:3] = events
    sheets = [(metric, charts_of(title, metric, rows)) for title, metric, rows in headlines]
    if not others:
        sheets = [("", [chart for _, charts in sheets for chart in charts])]
    named: Counter[str] = Counter()
    for metric, charts in sheets:
        named[metric] += 1
        name = "-".join(filter(None, ("sweep", metric, str(named[metric]) if named[metric] > 1 else "")))
        legend = Legend(list({style: None for chart in charts for style in chart.curves}), lines=True)
        caption = _INTERVALS + _the_first(_MOST_CHARTS, len(charts), "summary.csv")
        yield Plot(name, caption, charts[:_MOST_CHARTS], legend)


def timelines(histories: Mapping[tuple[str, str], History], caption: str, cell: str) -> Plot:
    """`histories` are by protocol and implementation."""
    lanes = [
        Lane(
            line_label(*router),
            [
                (start, end, STATE_COLOURS[state])
                for start, end, state in [(0.0, history.header["duration"], "correct"), *history.periods]
            ],
            events=[record["t"] for record in history.happenings if record["kind"] == "event"],
            changes=history.changes,
        )
        for router, history in histories.items()
    ]
    axis = Axis(max(history.header["duration"] for history in histories.values()), "{:g} s".format)
    legend = Legend([Style(state, colour) for state, colour in STATE_COLOURS.items()])
    return Plot("timeline", caption, [Lanes(axis, lanes)], legend, cell=cell)


def over_time(histories: Mapping[tuple[str, str], History], caption: str, cell: str) -> Plot | None:
    duration = max(history.header["duration"] for history in histories.values())
    charts = []
    for name, (title, factor) in _RATES.items():
        series = {
            _style(*router): [(start, end, rate * factor) for start, end, rate in history.rates[name]]
            for router, history in histories.items()
            if name in history.rates
        }
        if series:
            charts.append(Rates(title, duration, series))
    legend = Legend([_style(*router) for router in histories], lines=True)
    caption += " Each step is the mean between two samples."
    return Plot("over-time", caption, charts, legend, side_by_side=False, cell=cell) if charts else None


def phases(summary: pd.DataFrame, swept: Sequence[str]) -> Plot | None:
    by_event: dict[str, dict[str, dict[str, float]]] = {}
    for row in summary[summary["metric"].isin(_PHASES) & (summary["mean"] > 0)].to_dict("records"):
        label = ", ".join(
            [row["event"], *(row[key] for key in swept), line_label(row["protocol"], row["impl"])]
        )
        by_event.setdefault(row["event"], {}).setdefault(label, {})[row["metric"]] = row["mean"]
    lanes = []
    for label, means in (each for cells in by_event.values() for each in cells.items()):
        total = sum(means.values())
        edges = [0.0, *accumulate(100 * mean / total for mean in means.values())]
        spans = list(zip(edges, edges[1:], map(_PHASES.__getitem__, means), strict=False))
        lanes.append(Lane(label, spans, format_value("convergence_s", total)))
    if not lanes:
        return None
    caption = "Means of the runs that converged, from the built-in routers' own account."
    caption += _the_first(_MOST_BARS, len(lanes), "events.csv")
    legend = Legend([Style(phase.removesuffix("_s"), colour) for phase, colour in _PHASES.items()])
    return Plot("phases", caption, [Lanes(Axis(100, "{:g}%".format), lanes[:_MOST_BARS])], legend)

"""The report's plots."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from routebench.analysis.history import History
from routebench.analysis.metrics import TITLES
from routebench.model.implementations import IMPLEMENTATIONS
from routebench.model.protocols import PROTOCOLS
from routebench.report.wording import format_value
from routerd.core.units import parse_duration, parse_rate, parse_share

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "routebench",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "legend.frameon": False,
}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_PROTOCOL_COLOURS = dict(zip(PROTOCOLS, cycle(_COLOURS), strict=False))
_MARKERS = dict(zip(IMPLEMENTATIONS, cycle("os^v"), strict=False))
STATE_COLOURS = {"waiting": "#c9ccd1", "blackhole": "#c0392b", "loop": "#7b3fb2", "stale": "#e69f00"}
_PHASES = ("detection_s", "propagation_s", "computation_s", "installation_s")
_RATES = {
    "throughput": ("Delivered, Mbit/s", 1e-6),
    "control": ("Routing packets, kbit/s", 1e-3),
    "cpu": ("CPU of all routers, % of a core per scenario second", 100),
}
_WIDTH = 10.0
_MOST_PANELS = 12
_MOST_BARS = 32
_LOG_SPAN = 300  # values further apart than this need a logarithmic axis


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure
    cell: str = ""  # the swept values, where it shows only one point of a sweep


def _panels(count: int, height: float, across: int = 3) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2 if count == 4 and across == 3 else across)
    rows = ceil(count / columns)
    figure = Figure((_WIDTH, height * rows + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def line_label(protocol: object, impl: object) -> str:
    return str(protocol) if impl == "builtin" else f"{protocol} ({impl})"


def _whiskers(rows: pd.DataFrame) -> list[pd.Series]:
    """The median's 95% interval; the range where there are too few runs for one."""
    few = rows["n"] < 6
    low, high = rows["median_low"].mask(few, rows["min"]), rows["median_high"].mask(few, rows["max"])
    return [(rows["median"] - low).fillna(0), (high - rows["median"]).fillna(0)]


def _scale(axes: Axes, values: pd.Series, metric: str, vertical: bool) -> None:
    positive = values[values > 0]
    set_scale, set_limits = (axes.set_yscale, axes.set_ylim) if vertical else (axes.set_xscale, axes.set_xlim)
    if len(positive) and positive.max() / positive.min() > _LOG_SPAN:
        floor = 10 ** np.floor(np.log10(max(positive.min(), positive.max() / 1e5)))
        set_scale("symlog", linthresh=floor, linscale=0.5)
    set_limits(0, None if len(positive) else 1)
    (axes.yaxis if vertical else axes.xaxis).set_major_formatter(
        FuncFormatter(lambda value, _: format_value(metric, value))
    )


def _headline_rows(summary: pd.DataFrame, metrics: Sequence[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for (event, metric), rows in summary[summary["metric"].isin(metrics)].groupby(
        ["event", "metric"], sort=False
    ):
        if not event or metric == "convergence_s":
            yield f"Convergence: {event}" if event else TITLES[str(metric)], str(metric), rows


_INTERVALS = "Medians, with the 95% interval (the range, under six runs). "


def comparison(summary: pd.DataFrame) -> Plot:
    panels = list(_headline_rows(summary, ("stabilization_s", "outage_s", "convergence_s")))[:_MOST_PANELS]
    figure, all_axes = _panels(len(panels), 0.75 + 0.28 * len(panels[0][2]))
    for axes, (title, metric, rows) in zip(all_axes, panels, strict=True):
        places = np.arange(len(rows))
        colours = [_PROTOCOL_COLOURS.get(protocol, "grey") for protocol in rows["protocol"]]
        whiskers = _whiskers(rows)
        axes.barh(places, rows["median"].fillna(0), 0.65, xerr=whiskers, color=colours, ecolor="#333")
        for place, value, reach, n in zip(places, rows["median"], whiskers[1], rows["n"], strict=True):
            text = ("never" if n else "no valid run") if np.isnan(value) else format_value(metric, value)
            axes.annotate(f" {text}", (np.nan_to_num(value) + reach, place), va="center")
        axes.set_yticks(places, list(map(line_label, rows["protocol"], rows["impl"])))
        axes.set_title(title)
        axes.invert_yaxis()
        axes.margins(x=0.25)
        _scale(axes, rows["median"], metric, vertical=False)
    return Plot("comparison", _INTERVALS + "Shorter is better.", figure)


def _is_quantity(text: str) -> bool:
    for parse in (float, parse_share, parse_rate, parse_duration):
        with suppress(ValueError):
            parse(text)
            return True
    return False


def against_swept(summary: pd.DataFrame, swept: Sequence[str]) -> Iterator[Plot]:
    """Along the key with the most values; a panel for each value of the others."""
    numeric = {key: all(map(_is_quantity, summary[key].unique())) for key in swept}
    along = max(swept, key=lambda key: (len(set(summary[key])), numeric[key]))
    others = [key for key in swept if key != along]
    values = list(summary[along].unique())
    joined = "-" if numeric[along] else "none"
    metrics = (
        "stabilization_s",
        "cumulative_instability_s",
        "outage_s",
        "convergence_s",
        "control_bytes",
        "cpu_s",
    )
    headlines = list(_headline_rows(summary, metrics))
    events = [each for each in headlines if each[1] == "convergence_s"][:4]
    headlines = [each for each in headlines if each[1] != "convergence_s"]
    headlines[3:3] = events
    if others:
        sheets = [
            (
                metric,
                [
                    (f"{title}\n{', '.join(map(str, key))}", metric, part)
                    for key, part in rows.groupby(others, sort=False)
                ],
            )
            for title, metric, rows in headlines
        ]
    else:
        sheets = [("", headlines)]
    named: dict[str, int] = {}
    for metric, panels in sheets:
        figure, all_axes = _panels(len(panels := panels[:_MOST_PANELS]), 2.6)
        for axes, (title, panel_metric, rows) in zip(all_axes, panels, strict=True):
            _draw_lines(axes, rows, along, values, joined)
            axes.set(title=title, xlabel=along)
            _scale(axes, rows["median"], panel_metric, vertical=True)
        handles = {
            label: handle
            for axes in all_axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(handles.values(), handles.keys(), loc="outside upper right", ncols=6)
        named[metric] = named.get(metric, 0) + 1
        name = "-".join(filter(None, ("sweep", metric, str(named[metric]) if named[metric] > 1 else "")))
        yield Plot(name, _INTERVALS + "A cross at the top: the median was never reached.", figure)


def _draw_lines(axes: Axes, rows: pd.DataFrame, along: str, values: list[str], joined: str) -> None:
    lines = rows.groupby(["protocol", "impl"], sort=False)
    for index, ((protocol, impl), line) in enumerate(lines):
        places = line[along].map(values.index) + (index - (len(lines) - 1) / 2) * 0.06
        colour = _PROTOCOL_COLOURS.get(str(protocol), "grey")
        style: dict[str, Any] = {
            "color": colour,
            "marker": _MARKERS.get(str(impl), "o"),
            "markersize": 4,
            "clip_on": False,
        }
        dashes = joined if impl == "builtin" or joined == "none" else "--"
        axes.errorbar(
            places,
            line["median"],
            _whiskers(line),
            linestyle=dashes,
            label=line_label(protocol, impl),
            **style,
        )
        never = places[line["median"].isna() & (line["n"] > 0)]
        axes.plot(never, [0.98] * len(never), "x", color=colour, transform=axes.get_xaxis_transform())
    if not rows["n"].any():
        axes.text(0.5, 0.5, "no valid run", ha="center", transform=axes.transAxes)
    axes.set_xticks(range(len(values)), values, rotation=45 if len(values) > 5 else 0)
    axes.set_xlim(-0.4, len(values) - 0.6)
    axes.grid(axis="y", alpha=0.3)


def timelines(lanes: Mapping[str, History], caption: str, cell: str) -> Plot:
    figure, [axes] = _panels(1, 0.6 + 0.45 * len(lanes))
    for place, history in enumerate(lanes.values()):
        axes.broken_barh([(0, history.header["duration"])], (place - 0.3, 0.5), color="#e3f1e8")
        for state, colour in STATE_COLOURS.items():
            spans = [(start, end - start) for start, end, each in history.periods if each == state]
            axes.broken_barh(
                spans, (place - 0.3, 0.5), color=colour, linewidth=0.6, label=None if place else state
            )
        axes.vlines(list(history.changes), place + 0.22, place + 0.4, "#333", linewidth=0.6)
        events = [record["t"] for record in history.happenings if record["kind"] == "event"]
        axes.plot(events, [place - 0.38] * len(events), "kv", markersize=4, label=None if place else "event")
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set(xlabel="seconds", ylim=(len(lanes) - 0.5, -0.6))
    figure.legend(loc="outside upper right", ncols=5)
    return Plot("timeline", caption, figure, cell)


def over_time(lanes: Mapping[str, History], caption: str, cell: str) -> Plot | None:
    names = [name for name in _RATES if any(name in history.rates for history in lanes.values())]
    if not names:
        return None
    figure, all_axes = _panels(len(names), 1.9, across=1)
    for axes, name in zip(all_axes, names, strict=True):
        title, factor = _RATES[name]
        for label, history in lanes.items():
            times, rates = np.array(history.rates.get(name) or np.empty((0, 2))).T
            protocol, _, impl = label.partition(" ")
            style: dict[str, Any] = {
                "color": _PROTOCOL_COLOURS.get(protocol),
                "linestyle": "--" if impl else "-",
            }
            axes.step(
                [0, *times][: len(times) + 1],
                [*rates[:1], *rates] or [np.nan],
                where="pre",
                label=label,
                **style,
            )
            axes.set_xlim(0, history.header["duration"])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _, by=factor: f"{value * by:.4g}"))
        axes.set(title=title, ylim=(0, None))
    all_axes[-1].set_xlabel("seconds")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=6)
    return Plot("over-time", caption, figure, cell)


def phases(summary: pd.DataFrame, keys: Sequence[str]) -> Plot | None:
    rows = summary[summary["metric"].isin(_PHASES)]
    if rows.empty:
        return None
    table = rows.pivot_table("mean", ["event", *keys], "metric", sort=False).reindex(columns=list(_PHASES))
    table = table[table.sum(axis=1) > 0].sort_index(level=0, sort_remaining=False, key=_in_given_order)
    shown = table.head(_MOST_BARS)
    if shown.empty:
        return None
    totals = shown.sum(axis=1)
    figure, [axes] = _panels(1, 0.5 + 0.24 * len(shown))
    places, left = np.arange(len(shown)), np.zeros(len(shown))
    for phase, colour in zip(_PHASES, ("#44546a", "#8497b0", "#f4b183", "#a9d18e"), strict=True):
        share = (100 * shown[phase] / totals).to_numpy()
        axes.barh(places, share, 0.7, left=left, color=colour, label=phase.removesuffix("_s"))
        left += share
    for place, total in zip(places, totals, strict=True):
        axes.annotate(f" {format_value('convergence_s', total)}", (100, float(place)), va="center")
    labels = [", ".join([*each[:-2], line_label(*each[-2:])]) for each in shown.index]
    axes.set_yticks(places, labels)
    axes.set(
        xlim=(0, 110), xticks=range(0, 101, 25), xlabel="% of the convergence", ylim=(len(shown) - 0.5, -0.5)
    )
    figure.legend(loc="outside upper right", ncols=4)
    rest = f" The first {len(shown)} of {len(table)}; events.csv has all." if len(shown) < len(table) else ""
    return Plot("phases", f"Means, from the built-in routers' own account.{rest}", figure)


def _in_given_order(index: pd.Index) -> pd.Index:
    return pd.Index(pd.factorize(index)[0])

"""The top of a survey's page: the network with each link coloured by its harm, and the ten worst failures."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isnan, log10

from routebench.record.empties import NEVER, kind_of_empty
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import Record, read_timeline
from routebench.record.results import Results
from routebench.report.cells import Row, cell_label, in_words
from routebench.report.charts import Legend, Style
from routebench.report.layout import place_routers
from routebench.report.network import UNTRIED, Mark, Network
from routebench.report.plots import Plot
from routebench.report.tables import Figure, Table
from routebench.report.wording import format_value

_WORST_SHOWN = 10
_MOST_ROWS = 1000
_MOST_NETWORKS = 6
_SHADES = ("#fed976", "#fd8d3c", "#e31a1c", "#800026")  # from ColorBrewer's YlOrRd
_CUTS_OFF = Style("cuts pairs off", "#000000")
_NEVER = Style("never came right", "#7b3fb2")
_HARMLESS = Style("no loss", "#74c4a0")
_UNKNOWN = Style("not measured", "#56b4e9")
_COLUMNS = {
    "pairs_cut_off": "Pairs cut off",
    "lost_pair_s": "Lost pair-seconds",
    "pairs_hit": "Pairs hit",
    "outage_s": "Outage",
    "loop_s": "Loops",
    "convergence_s": "Convergence",
}


@dataclass(frozen=True)
class Survey:
    plot: Plot | None
    worst: Table
    every: Table | None  # where there are more than those


class _Harm:
    """Classes of harm, least first. The shades divide the lost pair-seconds of all cells evenly."""

    def __init__(self, failures: Sequence[Row]) -> None:
        losses = [row["lost_pair_s"] for row in failures if row["lost_pair_s"] > 0 and row["status"] == "ok"]
        most = max(losses, default=1.0)
        digits = 1 - int(log10(most) // 1)
        bounds = [round(most * step / len(_SHADES), digits + 1) for step in range(1, len(_SHADES))]
        self._bounds = [*bounds, most]
        shades = (
            Style(f"up to {format_value('lost_pair_s', bound)}", shade)
            for bound, shade in zip(self._bounds, _SHADES, strict=True)
        )
        self.classes = [_HARMLESS, *shades, _UNKNOWN, _CUTS_OFF, _NEVER]

    def of(self, failure: Row) -> int:
        if failure["status"] == "unsettled":
            return self.classes.index(
                _NEVER if kind_of_empty(failure.get("why_empty")) == NEVER else _UNKNOWN
            )
        if failure["pairs_cut_off"] > 0:
            return self.classes.index(_CUTS_OFF)
        if isnan(lost := failure["lost_pair_s"]):
            return self.classes.index(_UNKNOWN)
        return sum(lost > bound for bound in (0, *self._bounds[:-1]))


def _network(title: str, header: Record, failures: Sequence[Row], harm: _Harm) -> Network:
    """A link or a router shows the worst of its own failures. Those of several at once are in the table."""
    names = list(header["routers"])
    worst: defaultdict[tuple[str, int], int] = defaultdict(int)
    notes: dict[tuple[str, int], str] = {}
    for rank, failure in enumerate(failures, 1):
        kind = failure["kind"]
        for place in map(int, str(failure[f"{kind}s"]).split()) if kind in ("link", "router") else ():
            worst[kind, place] = max(worst[kind, place], harm.of(failure))
            if rank <= _WORST_SHOWN:
                notes.setdefault((kind, place), f"#{rank}")
    marks = {
        part: Mark(harm.classes[at].colour, min(at / len(_SHADES), 1.0), notes.get(part, ""))
        for part, at in worst.items()
    }
    return Network(
        title,
        place_routers(header),
        {place: mark for (kind, place), mark in marks.items() if kind == "link"},
        {names[place]: mark for (kind, place), mark in marks.items() if kind == "router"},
    )


def _by_cell(results: Results, failures: Sequence[Row]) -> dict[str, list[Row]]:
    cells: defaultdict[str, list[Row]] = defaultdict(list)
    for failure in failures:
        cells[cell_label(results, failure)].append(failure)
    return cells


def _plot(results: Results, failures: Sequence[Row]) -> Plot | None:
    harm, cells = _Harm(failures), _by_cell(results, failures)
    networks = []
    for title in sorted(cells)[:_MOST_NETWORKS]:
        timelines = (results.run_folder(failure["run"]) / TIMELINE_FILE for failure in cells[title])
        if timeline := next((path for path in timelines if path.is_file()), None):
            networks.append(_network(title, next(read_timeline(timeline)), cells[title], harm))
    used = {
        network.links.get(number, Mark()).colour
        for network in networks
        for number in range(len(network.layout["links"]))
    } | {mark.colour for network in networks for mark in network.routers.values()}
    legend = Legend([style for style in (*reversed(harm.classes), UNTRIED) if style.colour in used])
    caption = "Each link and router by the worst of its failures, in lost pair-seconds. # is its rank there."
    if len(cells) > _MOST_NETWORKS:
        caption += f" The first {_MOST_NETWORKS} of {len(cells)} cells; failures.csv has all."
    crowded = any(len(network.layout["routers"]) > 12 for network in networks) and len(networks) != 2
    return Plot("survey", caption, networks, legend, side_by_side=not crowded) if networks else None


def _figure(failure: Row, column: str) -> Figure:
    value = failure[column]
    if column == "convergence_s" and isnan(value) and failure["status"] == "unsettled":
        return Figure(inf, kind_of_empty(failure.get("why_empty")))
    return Figure(value, in_words(column, value))


def _table(results: Results, failures: Sequence[Row], note: str = "") -> Table:
    rows: list[tuple[Sequence[str], Sequence[Figure]]] = [
        (
            [
                f"{row['rank']:.0f}",
                f"{row['event']} {row['target']}",
                cell_label(results, row),
                row["status"],
            ],
            [_figure(row, column) for column in _COLUMNS],
        )
        for row in failures
    ]
    table = Table(["rank", "failure", "routing", "status"], list(_COLUMNS.values()), rows, note)
    return table.without_constant_columns()


def read_survey(results: Results) -> Survey | None:
    if results.failures is None or results.failures.empty:
        return None
    failures = results.failures.to_dict("records")
    cut = f"The first {_MOST_ROWS} of {len(failures)}; failures.csv has all." * (len(failures) > _MOST_ROWS)
    cells = _by_cell(results, failures)
    # Ranked together, the slowest protocol would fill the list.
    worst = [
        {**failure, "rank": rank}
        for title in sorted(cells)[:_MOST_NETWORKS]
        for rank, failure in enumerate(cells[title][:_WORST_SHOWN], 1)
    ]
    note = "The worst of each network above, ranked within it." * (len(cells) > 1)
    return Survey(
        _plot(results, failures),
        _table(results, worst, note),
        _table(results, failures[:_MOST_ROWS], cut) if len(failures) > len(worst) else None,
    )

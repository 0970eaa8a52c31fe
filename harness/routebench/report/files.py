"""The files that are derived from a result folder's runs: summary.csv, plots/ and report.html."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import pandas as pd

from routebench.analysis.published import Published, set_beside
from routebench.analysis.statistics import summarize
from routebench.model.files import bundled
from routebench.record.layout import PLOTS_FOLDER, REPORT_FILE, SUMMARY_FILE
from routebench.record.results import Results
from routebench.record.run import write_whole
from routebench.record.tables import csv_text
from routebench.report import plots
from routebench.report.explorer import Point, choose_points, explorer_data
from routebench.report.page import Picture, render
from routebench.report.wording import provenance

_DOTS_AN_INCH = 110


def write_summary(results: Results, summary: pd.DataFrame, name: str = SUMMARY_FILE) -> None:
    table = summary.assign(source=provenance(results))
    rows = table.astype(object).where(table.notna(), None).to_numpy()
    columns = list(table.columns)
    write_whole(
        results.folder / name,
        csv_text(columns, (dict(zip(columns, row, strict=True)) for row in rows)),
    )


def _published(results: Results, summary: pd.DataFrame) -> Published | None:
    scenario = bundled("scenarios").get(results.runs["scenario"].iloc[0])
    figures = scenario and scenario.parent / "published" / f"{scenario.stem}.csv"
    return set_beside(summary, figures) if figures and figures.exists() else None


def _draw(
    results: Results, summary: pd.DataFrame, swept: list[str], points: list[Point]
) -> Iterator[plots.Plot | None]:
    if swept:
        yield from plots.against_swept(summary, swept)
    else:
        yield plots.comparison(summary)
    if points:
        last = points[-1]
        caption = f"One run each{f', at {last.label}' if last.label else ''}: {', '.join(last.runs)}."
        yield plots.timelines(last.lanes, caption, last.label)
        yield plots.over_time(last.lanes, caption, last.label)
    yield plots.phases(summary, [*swept, "protocol", "impl"])


def _save(plot: plots.Plot, folder: Path, footer: str) -> Picture:
    footer += f"; at {plot.cell}" if plot.cell else ""
    plot.figure.supxlabel(footer, x=0.005, ha="left", fontsize=8, color="#555")
    svg = io.BytesIO()
    plot.figure.savefig(
        svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
    )
    plot.figure.set_layout_engine("none")  # it is laid out now, and that is most of the cost
    plot.figure.savefig(folder / f"{plot.name}.png", dpi=_DOTS_AN_INCH, metadata={"Software": None})
    (folder / f"{plot.name}.svg").write_bytes(svg.getvalue())
    return Picture(plot.name, plot.caption, svg.getvalue())


def write_report(results: Results) -> Path:
    summary = summarize(results)
    write_summary(results, summary)
    swept = [
        key
        for key in results.cell_keys
        if key not in ("protocol", "impl") and results.runs[key].nunique() > 1
    ]
    points = choose_points(results, swept)
    folder = results.folder / PLOTS_FOLDER
    folder.mkdir(exist_ok=True)
    footer = f"{results.runs['scenario'].iloc[0]}: {provenance(results)}"
    with matplotlib.rc_context(plots.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # names in any script, of any length
        pictures = [_save(plot, folder, footer) for plot in _draw(results, summary, swept, points) if plot]
    path = results.folder / REPORT_FILE
    write_whole(path, render(results, summary, _published(results, summary), pictures, explorer_data(points)))
    return path

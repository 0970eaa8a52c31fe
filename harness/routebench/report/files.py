"""The files that are derived from a result folder's runs: summary.csv, plots/ and report.html."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from routebench.analysis.published import Published, set_beside
from routebench.analysis.statistics import summarize
from routebench.model.files import bundled
from routebench.record.layout import PLOTS_FOLDER, REPORT_FILE, SUMMARY_FILE
from routebench.record.results import Results
from routebench.record.run import write_whole
from routebench.record.tables import csv_text
from routebench.report import plots
from routebench.report.cells import varying_keys, with_event_columns
from routebench.report.drawing import as_svg
from routebench.report.explorer import Point, choose_points, explorer_data
from routebench.report.page import Picture, render
from routebench.report.png import write_png
from routebench.report.survey import Survey, read_survey
from routebench.report.wording import provenance

_WIDTH, _PHONE_WIDTH = 1020, 358


def write_summary(results: Results, summary: pd.DataFrame, name: str = SUMMARY_FILE) -> None:
    table = summary.copy()
    table.insert(list(table.columns).index("never"), "source", provenance(results))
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
    summary: pd.DataFrame, swept: list[str], points: list[Point], survey: Survey | None
) -> Iterator[plots.Plot | None]:
    if survey:
        yield survey.plot
    elif swept:
        yield from plots.against_swept(summary, swept)
    else:
        yield plots.comparison(summary)
    if points:
        last = points[-1]
        caption = f"One run each{f', at {last.label}' if last.label else ''}: {', '.join(last.runs)}."
        yield plots.timelines(last.lanes, caption, last.label)
        yield plots.over_time(last.lanes, caption, last.label)
    if not survey:
        yield plots.phases(summary, swept)


def _save(plot: plots.Plot, folder: Path, source: str) -> Picture:
    drawing = plot.draw(_WIDTH, source)
    write_whole(folder / f"{plot.name}.svg", svg := as_svg(drawing))
    write_png(drawing, folder / f"{plot.name}.png")
    return Picture(plot.name, plot.caption, svg, as_svg(plot.draw(_PHONE_WIDTH, source)))


def write_report(results: Results, progress: Callable[[str], None] = lambda step: None) -> Path:
    """`progress` is told each step as it begins."""
    progress("statistics")
    summary = summarize(results)
    write_summary(results, summary)
    shown = with_event_columns(summary, results.cell_keys)
    swept = [key for key in varying_keys(results) if key not in ("protocol", "impl")]
    points = choose_points(results, swept, progress)
    progress("plots")
    folder = results.folder / PLOTS_FOLDER
    folder.mkdir(exist_ok=True)
    source = f"{results.runs['scenario'].iloc[0]}: {provenance(results)}"
    survey = read_survey(results)
    pictures = [
        _save(plot, folder, source) for plot in _draw(shown, swept, points, survey) if plot and plot.charts
    ]
    progress("page")
    path = results.folder / REPORT_FILE
    write_whole(
        path, render(results, shown, _published(results, summary), pictures, explorer_data(points), survey)
    )
    return path

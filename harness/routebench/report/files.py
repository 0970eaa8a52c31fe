"""The files that are derived from a result folder's runs."""

from pathlib import Path

from routebench.analysis.results import Results
from routebench.analysis.statistics import summarize
from routebench.run.folder import SUMMARY_FILE
from routebench.run.record import write_whole
from routebench.run.tables import csv_text


def write_summary(results: Results) -> Path:
    summary = summarize(results)
    rows = summary.astype(object).where(summary.notna(), None).to_dict("records")
    path = results.folder / SUMMARY_FILE
    write_whole(path, csv_text(list(summary.columns), ({str(k): v for k, v in row.items()} for row in rows)))
    return path


def write_report(results: Results) -> Path:
    """Returns the file to open."""
    return write_summary(results)

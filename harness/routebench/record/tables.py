"""runs.csv and events.csv."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from routebench.record.columns import EVENT_COLUMNS, RUN_KEYS, RUN_RESULTS
from routebench.record.layout import EVENTS_FILE, RUNS_FILE
from routebench.record.run import Row, RunRecord, write_whole

# A spreadsheet would run text that begins with one of these, so a quote goes in front of it.
_QUOTED_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def to_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_QUOTED_STARTS) else value
    return json.dumps(value, ensure_ascii=False)


def from_cell(text: str) -> str:
    return text.removeprefix("'")


def csv_text(columns: Sequence[str], rows: Iterable[Row], header: bool = True) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(map(to_cell, columns))
    writer.writerows([to_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


class Tables:
    def __init__(self, folder: Path, swept: Sequence[str]) -> None:
        self._runs, self._events = folder / RUNS_FILE, folder / EVENTS_FILE
        own = [key for key in swept if key not in (*RUN_KEYS, *RUN_RESULTS)]
        self._run_columns = (*RUN_KEYS, *own, *RUN_RESULTS)
        self._event_columns = EVENT_COLUMNS

    def write(self, records: Sequence[RunRecord]) -> None:
        events = (event for record in records for event in record.events)
        write_whole(self._events, csv_text(self._event_columns, events))
        write_whole(self._runs, csv_text(self._run_columns, (record.row for record in records)))

    def append(self, record: RunRecord) -> None:
        for path, columns, rows in (
            (self._events, self._event_columns, record.events),
            (self._runs, self._run_columns, [record.row]),
        ):
            with path.open("a", encoding="utf-8", newline="") as table:
                table.write(csv_text(columns, rows, header=False))

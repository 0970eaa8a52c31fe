"""A result folder's tables as pandas frames."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from routebench.errors import InputError
from routebench.record.columns import (
    EVENT_KEYS,
    EVENT_METRICS,
    FAILURE_KEYS,
    FAILURE_METRICS,
    PROTECTION_SHARES,
    RUN_KEYS,
    RUN_METRICS,
    RUN_RESULTS,
)
from routebench.record.layout import (
    EVENTS_FILE,
    FAILURES_FILE,
    MANIFEST_FILE,
    RUNS_FILE,
    RUNS_FOLDER,
    SWEEP_FILE,
    TRIALS_FILE,
)
from routebench.record.run import read_json, revision_in
from routebench.record.tables import from_cell

_NUMBERS = {*RUN_METRICS, *EVENT_METRICS, "seed", "at_s", "duration_s", "speedup", "tries"}


@dataclass(frozen=True)
class Results:
    """`runs` and `events` hold runs.csv and events.csv. A value that was never reached is NaN."""

    folder: Path
    runs: pd.DataFrame
    events: pd.DataFrame
    swept: tuple[str, ...]
    description: str = ""
    unfinished: tuple[str, ...] = ()  # the runs that the sweep was to make, and has not
    failures: pd.DataFrame | None = None  # of a survey: failures.csv, worst first
    trials: pd.DataFrame | None = None  # a survey's trials.csv

    @property
    def cell_keys(self) -> list[str]:
        """The columns that tell cells apart: within a cell only the seed differs."""
        return list(dict.fromkeys([*self.swept, "protocol", "impl"]))

    def run_folder(self, run: str) -> Path:
        """Where a run's manifest.json, timeline.jsonl and routes.json are."""
        return self.folder / RUNS_FOLDER / Path(run).name

    @cached_property
    def revisions(self) -> list[int]:
        """Of the metrics that made the figures: several if a later release finished the sweep."""
        manifests = (self.run_folder(run) / MANIFEST_FILE for run in self.runs["run"])
        return sorted({revision_in(read_json(path)) for path in manifests if path.exists()})

    @property
    def shortfall(self) -> str:
        """How far an interrupted sweep got. Empty for one that is finished."""
        done = len(self.runs)
        return f"only {done} of {done + len(self.unfinished)} runs finished" if self.unfinished else ""


def _read_table(
    path: Path, required: tuple[str, ...], metrics: tuple[str, ...], numbered: tuple[str, ...] = ()
) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a folder that `routebench run` wrote") from None
    except ValueError as error:
        raise InputError(f"{path}: not a table that routebench wrote ({error}); restore it") from None
    table.columns = pd.Index([from_cell(column) for column in table.columns])
    for column in required:
        if column not in table:
            raise InputError(
                f"{path}:1: the column {column!r} is missing; restore the file as it was written"
            )
    for column in table.columns:
        if column not in _NUMBERS and column not in numbered:
            table[column] = table[column].map(from_cell)
            continue
        numbers = pd.to_numeric(table[column], errors="coerce")
        for line in table.index[numbers.isna() & (table[column] != "")][:1]:
            raise InputError(
                f"{path}:{line + 2}: {column} is not a number; restore the file as it was written"
            )
        table[column] = numbers
    for column in metrics:
        if column not in table:  # a folder from before the column was added
            table[column] = float("nan")
    return table


def _read_survey(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    if not (folder / FAILURES_FILE).exists():
        raise InputError(
            f"{folder}: the survey is incomplete, and has no {FAILURES_FILE} yet; finish it with --resume"
        )
    required = (*FAILURE_KEYS, "status", "run", "at_s")
    failures = _read_table(
        folder / FAILURES_FILE, required, FAILURE_METRICS, ("rank", "n", *PROTECTION_SHARES)
    )
    return failures, _read_table(folder / TRIALS_FILE, required, EVENT_METRICS, PROTECTION_SHARES)


def load_results(folder: str | Path) -> Results:
    folder = Path(folder)
    runs = _read_table(folder / RUNS_FILE, (*RUN_KEYS, "status", "reason"), RUN_METRICS)
    events = _read_table(folder / EVENTS_FILE, EVENT_KEYS, EVENT_METRICS)
    sweep = read_json(folder / SWEEP_FILE) if (folder / SWEEP_FILE).exists() else {}
    swept = sweep.get("swept", [column for column in runs.columns if column not in (*RUN_KEYS, *RUN_RESULTS)])
    kept = tuple(key for key in swept if key in runs and key != "seed")
    finished = set(runs["run"])
    unfinished = tuple(run for run in sweep.get("runs", ()) if run not in finished)
    surveyed = _read_survey(folder) if sweep.get("survey") else ()
    return Results(folder, runs, events, kept, sweep.get("description", ""), unfinished, *surveyed)

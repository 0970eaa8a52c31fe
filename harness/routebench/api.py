"""Whole runs for Python: `run_scenario`, `run_survey` and `load_results`. See docs/api.md."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from routebench.analysis.expectations import missed_expectations
from routebench.arguments import Source, as_overrides, as_source, as_words
from routebench.errors import InvalidMeasurementError, LabError, MissedExpectationError
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record import results as stored
from routebench.record.columns import EVENT_METRICS, RUN_METRICS
from routebench.run.sweep import run_sweep
from routebench.survey.conduct import conduct
from routebench.survey.failures import KINDS, WAYS, Selection

_UNTRUSTED = {"failed": LabError, "invalid": InvalidMeasurementError}
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False)
class Results:
    """runs.csv and events.csv. A figure that was never reached, or cannot be trusted, is NaN."""

    folder: Path
    runs: pd.DataFrame
    events: pd.DataFrame
    unfinished: tuple[str, ...] = ()  # the runs that an interrupted sweep still lacks
    failures: pd.DataFrame | None = None  # a survey's failures.csv


def _complaint(faults: list[str], folder: Path) -> str:
    more = [f"and {len(faults) - _MOST_NAMED} more"] if len(faults) > _MOST_NAMED else []
    rest = f"every run is kept: load_results({str(folder)!r}, check=False)"
    return "\n".join([*faults[:_MOST_NAMED], *more, rest])


def _blanked(table: pd.DataFrame, figures: Sequence[str], runs: "pd.Series[str]") -> pd.DataFrame:
    untrusted = table["run"].isin(runs)
    return table.assign(**{column: table[column].mask(untrusted) for column in figures})


def load_results(folder: str | os.PathLike[str], *, check: bool = True) -> Results:
    """Read a result folder. With `check`, a run that is `failed`, `invalid` or unfinished raises."""
    results = stored.load_results(Path(folder))
    if check and results.unfinished:
        fault = f"{results.folder} is incomplete: {results.shortfall}; finish it with --resume"
        raise LabError(_complaint([fault], results.folder))
    runs = results.runs
    untrusted = runs[runs["status"].isin(_UNTRUSTED)]
    for status, error in _UNTRUSTED.items():
        if check and (untrusted["status"] == status).any():
            faults = [f"{row.run} is {row.status}: {row.reason}" for row in untrusted.itertuples()]
            raise error(_complaint(faults, results.folder))
    return Results(
        results.folder,
        _blanked(runs, RUN_METRICS, untrusted["run"]),
        _blanked(results.events, EVENT_METRICS, untrusted["run"]),
        results.unfinished,
        results.failures,
    )


def _checked(folder: Path, misses: list[str], check: bool) -> Results:
    results = load_results(folder, check=check)
    if check and misses:
        raise MissedExpectationError(_complaint(misses, folder))
    return results


def run_scenario(
    scenario: Source,
    *,
    protocol: str | Sequence[str] | None = None,
    impl: str | Sequence[str] | None = None,
    backend: str = "netns",
    seed: int | None = None,
    repeat: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    check: bool = True,
    retry: int = 0,
    resume: bool = False,
    scheduler: str | None = None,
    clock: str | None = None,
    allow_commands: bool = False,
    own_configs: bool = False,
) -> Results:
    """Do what `routebench run` does. With `check`, it raises where that command exits with 1."""
    loaded = load_scenario(as_source(scenario), as_overrides(overrides, own_configs))
    plans = plan_runs(
        loaded,
        protocols=as_words(protocol),
        impls=as_words(impl),
        backend=backend,
        seed=seed,
        repeat=repeat,
        allow_commands=allow_commands,
        clock=clock,
    )
    folder = run_sweep(
        plans,
        None if out is None else Path(out),
        description=loaded.description,
        jobs=jobs,
        if_present="resume" if resume else "refuse",
        retry=retry,
        scheduler=scheduler,
    )
    return _checked(folder.path, list(missed_expectations(loaded.expect, folder.records)), check)


def run_survey(
    scenario: Source,
    *,
    fail: str | Sequence[str] = KINDS,
    do: str | Sequence[str] = WAYS,
    groups: Mapping[str, Sequence[str]] | None = None,
    doubles: int = 0,
    doubles_seed: int = 1,
    protocol: str | Sequence[str] | None = None,
    impl: str | Sequence[str] | None = None,
    backend: str = "netns",
    seed: int | None = None,
    repeat: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    check: bool = True,
    retry: int = 0,
    resume: bool = False,
    scheduler: str | None = None,
    clock: str | None = None,
    allow_commands: bool = False,
    own_configs: bool = False,
) -> Results:
    """Do what `routebench survey` does. With `check`, it raises where that command exits with 1."""
    kinds, ways = ((as_words(words) or ()) if words else () for words in (fail, do))
    selection = Selection(kinds, ways, groups or {}, doubles, doubles_seed)
    planning = {
        "protocols": as_words(protocol),
        "impls": as_words(impl),
        "backend": backend,
        "seed": seed,
        "repeat": repeat,
        "allow_commands": allow_commands,
        "clock": clock,
    }
    running = {
        "out": None if out is None else Path(out),
        "jobs": jobs,
        "if_present": "resume" if resume else "refuse",
        "retry": retry,
        "scheduler": scheduler,
    }
    surveyed = conduct(
        load_scenario(as_source(scenario), as_overrides(overrides, own_configs)), selection, planning, running
    )
    return _checked(surveyed.folder.path, surveyed.misses, check)

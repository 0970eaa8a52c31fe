"""Whole runs, as `routebench run` makes them."""

import tempfile
from pathlib import Path

from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.run.sweep import run_sweep


def run_scenario(scenario, tmp_path, backend="netns", overrides=(), jobs=None, **options):
    """`options` are those of `plan_runs`. Returns a `RunRecord` for each run."""
    plans = plan_runs(load_scenario(scenario, overrides), backend=backend, **options)
    return run_sweep(plans, Path(tempfile.mkdtemp(prefix="out", dir=tmp_path)), jobs=jobs).records

from math import isnan, nan
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from routebench.analysis.compare import compare
from routebench.analysis.statistics import describe, median_interval, summarize
from routebench.record.columns import EVENT_METRICS, RUN_METRICS
from routebench.record.results import Results


def results(convergence, statuses=None):
    names = [str(number) for number in range(len(convergence))]
    runs = pd.DataFrame({"run": names, "protocol": "ospf", "impl": "builtin", "status": statuses or "ok"})
    events = pd.DataFrame({"run": names, "at_s": 5.0, "event": "down", "target": "a-b"})
    runs = runs.assign(**dict.fromkeys(RUN_METRICS, 1.0))
    events = events.assign(**dict.fromkeys(EVENT_METRICS, nan) | {"convergence_s": convergence})
    return Results(Path("results"), runs, events, ())


def test_figures_equal_numpy_and_scipy():
    values = np.array([3.1, 3.9, 3.4, 3.2, 3.8, 3.5, 4.4, 3.0, 3.3, 3.6])
    figures = describe(values, never_is_worst=True)
    assert [figures[key] for key in ("q1", "median", "q3")] == approx(np.quantile(values, [0.25, 0.5, 0.75]))
    interval = stats.t.interval(0.95, 9, values.mean(), stats.sem(values))
    assert (figures["mean_low"], figures["mean_high"]) == approx(interval)


def test_the_median_interval_equals_scipys():
    for n in (6, 10, 20, 101):
        values = np.arange(n, dtype=float)
        assert median_interval(values) == tuple(stats.quantile_test(values).confidence_interval(0.95))
    assert isnan(median_interval(np.arange(5.0))[0])


def test_never_reached_ranks_last():
    figures = describe(np.array([1, 2, nan]), never_is_worst=True)
    assert (figures["median"], figures["empty"]) == (2, 1)
    assert isnan(figures["mean"]) and isnan(figures["max"])
    assert isnan(describe(np.array([1, nan, nan]), never_is_worst=True)["median"])


def test_invalid_runs_are_counted_and_left_out():
    summary = summarize(results([1, 3, 100], ["ok", "unsettled", "invalid"]))
    row = summary[summary["metric"] == "convergence_s"].iloc[0]
    assert (row["median"], row["n"], row["unsettled"], row["invalid"]) == (2, 2, 1, 1)


def test_compare_tells_a_regression_from_an_improvement():
    quick, slow = results([3.1, 3.9, 3.5]), results([7.2, 7.9, 7.4])
    assert compare(quick, slow).regressed
    assert [change.verdict for change in compare(slow, quick).changes] == ["improvement"]
    assert compare(results([3.5]), results([7.5])).regressed
    assert not compare(results([3.1]), results([3.9])).changes


def test_compare_counts_never_converging_and_failing_as_regressions():
    good = results([1, 1, 1])
    assert compare(good, results([nan, nan, 1])).regressed
    assert compare(good, results([1, 1, 1], ["ok", "ok", "failed"])).regressed
    assert not compare(good, results([1, 1, 1], ["invalid"] * 3)).passed


def test_noise_alone_seldom_raises_an_alarm():
    rng = Random(1)
    draws = [results([rng.uniform(3, 4) for _ in range(5)]) for _ in range(60)]
    assert sum(compare(old, new).regressed for old, new in zip(draws[::2], draws[1::2], strict=True)) <= 2

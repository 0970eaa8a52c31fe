import csv

import pytest

from benchmarks.figures import Figure, Target, as_markdown, write_csv
from benchmarks.spf import measure


def test_the_benchmark_times_each_change_both_ways():
    figures = measure(routers=24, links=49, changes=10, externals=80)
    assert [list(times) for times in figures.values()] == [["full", "incremental"]] * 3


@pytest.mark.parametrize(
    ("ours", "theirs", "target", "verdict"),
    [
        ([1, 2, 90], [2, 2, 2], Target("at most", 1), "met"),
        ([1, 2, 90], [2, 2, 2], Target("under", 1), "not met"),
        ([8], [10], Target("at least", 0.8), "met"),
        ([1, 1, None], [5], Target("at most", 1), "not met"),
        ([1], [5, None], Target("at most", 1), "met"),
        ([1], [None], Target("at most", 1), "not measured"),
        ([], [5], Target("at most", 1), "not measured"),
        ([59], [None], Target("at most", 60, of_ratio=False), "met"),
    ],
)
def test_a_verdict_follows_the_medians_and_never_a_missing_value(ours, theirs, target, verdict):
    assert Figure("row", "work", "s", ours, "peer", theirs, target).verdict == verdict


def test_measuring_one_row_again_keeps_the_others(tmp_path):
    path = tmp_path / "results" / "bench.csv"
    write_csv(path, [Figure("a", "one", "s", [1]), Figure("b", "two", "s", [2])], {"cpu": "old"})
    again = [Figure("b", "two", "s", [3, None], "peer", [6], Target("under", 1))]
    write_csv(path, again, {"cpu": "new"})
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["row"], row["our_samples"], row["cpu"]) for row in rows] == [
        ("a", "1", "old"),
        ("b", "3 never", "new"),
    ]
    cells = [cell.strip() for cell in as_markdown(again, {}).splitlines()[2].strip("|").split("|")]
    assert cells == ["two", "s", "3", "peer", "6", "0.5", "under 1x", "not met"]

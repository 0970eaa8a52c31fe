from benchmarks.spf import measure


def test_the_benchmark_times_each_change_both_ways():
    figures = measure(routers=24, links=49, changes=10, externals=80)
    assert [list(times) for times in figures.values()] == [["full", "incremental"]] * 3

from math import isnan

import pytest

from routebench.analysis.one_router import periods
from routebench.errors import InputError
from tests.analysis.script import Script, triangle


def _cut_and_left_broken(path):
    script = triangle(path)
    script.link(20, "ab", "down")
    script.routes(21, "ab:c")
    script.routes(24, "ba:c")
    script.link(60, "ac", "down")
    for t, packets, cpu_s in ((10, 5, 1.0), (30, 20, 3.0), (50, 25, 3.0), (100, 40, 3.5)):
        script.add(t, "sample", router="a", control_packets=packets, control_bytes=0, cpu_s=cpu_s)
    script.records.sort(key=lambda record: record["t"])
    return script.write()


def test_each_router_has_its_own_convergence(tmp_path):
    timeline = _cut_and_left_broken(tmp_path)
    seen = {name: periods(timeline, name) for name in "abc"}
    assert [period.event for period in seen["a"]] == ["start", "down ab at 20s", "down ac at 60s"]
    assert [seen[name][0].convergence_s for name in "abc"] == [1, 2, 2]
    assert [seen[name][1].convergence_s for name in "abc"] == [1, 4, 0]
    assert all(isnan(seen[name][2].convergence_s) for name in "abc")


def test_a_start_counts_from_when_the_last_router_really_started(tmp_path):
    script = Script(tmp_path, ["ab"], starts={"b": 10})
    script.add(10.5, "router", router="b", state="running")
    script.routes(11, "ab:b")
    script.routes(12, "ba:a")
    assert [periods(script.write(), name)[0].convergence_s for name in "ab"] == [0.5, 1.5]


def test_the_work_after_an_event_is_that_events(tmp_path):
    found = periods(_cut_and_left_broken(tmp_path), "a")
    assert [(period.control_packets, period.cpu_pct) for period in found] == [(5, 10), (20, 5), (15, 1)]


def test_an_unknown_router_is_refused(tmp_path):
    with pytest.raises(InputError, match="--router d: no such router"):
        periods(_cut_and_left_broken(tmp_path), "d")

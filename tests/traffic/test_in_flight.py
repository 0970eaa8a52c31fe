"""Packets that are on their way when the network changes."""

import pytest

from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from tests.runs import run_scenario
from tests.simulation import simulate

BACKENDS = ["sim", pytest.param("netns", marks=pytest.mark.kernel)]


def run(scenario, tmp_path, backend):
    clock = {} if backend == "sim" else {"clock": "virtual"}
    [record] = run_scenario(scenario | clock | {"profile": "fast"}, tmp_path, backend=backend)
    assert record.row["status"] == "ok", record.row["reason"]
    return record


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_packet_that_is_overtaken_is_not_lost(tmp_path, backend):
    links = [{"ends": ["a", "c"], "cost": 1, "delay": "300ms"}]
    links += [{"ends": list(ends), "cost": 5} for ends in ("ab", "bc")]
    scenario = {
        "topology": {"routers": list("abc"), "links": links},
        "duration": "16s",
        "events": [{"at": "10s", "link": ["a", "c"], "do": "set", "cost": 50}],
        "probes": [{"from": "a", "to": "c", "interval": "20ms", "start": "9s", "stop": "13s"}],
    }
    record = run(scenario, tmp_path, backend)
    entries = list(read_timeline(record.folder / TIMELINE_FILE))
    totals = [entry for entry in entries if entry["kind"] == "flow"][-1]
    assert totals["offered"] == totals["delivered"] == 200
    assert [entry for entry in entries if entry["kind"] == "gap"] == []


@pytest.mark.parametrize("backend", BACKENDS)
def test_what_waits_in_a_routers_queue_is_lost_when_it_fails(tmp_path, backend):
    """The link carries 50 probes a second of the 100, so after 2 s the last to leave was sent 1 s ago."""
    links = [{"ends": ["a", "b"]}, {"ends": ["b", "c"], "rate": "45.6kbit", "queue": {"length": 1000}}]
    scenario = {
        "topology": {"routers": list("abc"), "links": links},
        "family": "ipv4",
        "duration": "20s",
        "events": [{"at": "11s", "router": "b", "do": "fail"}],
        "probes": [{"from": "a", "to": "c", "interval": "10ms", "start": "9s", "stop": "11.5s"}],
    }
    record = run(scenario, tmp_path, backend)
    [gap] = [entry for entry in read_timeline(record.folder / TIMELINE_FILE) if entry["kind"] == "gap"]
    assert gap["start"] == pytest.approx(10, abs=0.2)


def test_a_failed_routers_hello_does_not_arrive_after_it():
    links = [{"ends": ["a", "b"], "delay": "2s"}]
    scenario = {"topology": {"routers": ["a", "b"], "links": links}, "profile": "fast", "duration": "60s"}
    sim = simulate(scenario | {"events": [{"at": "30s", "router": "b", "do": "fail"}]})
    sim.run_until(30)
    assert sim.show("a", "neighbors")
    sim.run_until(34.1)  # the dead time, from the failure
    assert not sim.show("a", "neighbors")

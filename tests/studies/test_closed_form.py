"""If k lost hellos in a row end an adjacency, n hellos lose it about n p^k (1 - p) times."""

from math import sqrt

import pytest

from routebench.record.reader import read_timeline
from tests.runs import run_scenario

SEEDS, LOSS, HELLOS_OF_BOTH = 20, 0.4, 2 * 1200 / 10


@pytest.mark.parametrize(("dead", "k"), [("41s", 4), ("39s", 3)])
def test_ospf_loses_its_neighbor_as_often_as_the_closed_form_says(tmp_path, dead, k):
    overrides = ["link_defaults.loss=40%", f"settings.ospf={{dead: {dead}, hello_jitter: 0%}}"]
    overrides += ["link_defaults.network=point-to-point"]
    runs = run_scenario("loss", tmp_path, "sim", overrides, protocols=["ospf"], repeat=SEEDS)
    notes = (r for run in runs for r in read_timeline(run.folder / "timeline.jsonl") if r["kind"] == "note")
    expiries = sum(note["fields"].get("reason") == "dead timer" for note in notes)
    expected = SEEDS * HELLOS_OF_BOTH * LOSS**k * (1 - LOSS)
    # An expiry is not reported while the adjacency is still down from the last: a quarter at most.
    assert 0.75 * expected - 2 * sqrt(expected) < expiries < expected + 2 * sqrt(expected)

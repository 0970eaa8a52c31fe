"""Probes cross r2 while it restarts."""

import pytest

from tests.interop.labs import BIRD_LSA_INTERVAL, apply, eventually, running, wrong_loopbacks
from tests.kernel.labs import records

pytestmark = pytest.mark.kernel
AFTERMATH = 3.0  # the routers originate and compute anew once the restart has ended


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def line(restarter, helper, family, network, graceful=True):
    return {
        "topology": "line3",
        "link_defaults": {"network": network},
        "protocol": "ospf",
        "family": family,
        "settings": {"ospf": {"graceful_restart": {"enabled": graceful}}},
        "routers": {"r1": {"impl": helper}, "r2": {"impl": restarter}, "r3": {"impl": helper}},
        "probes": [{"from": "r1", "to": "r3"}, {"from": "r3", "to": "r1"}],
    }


def restart_notes(lab, phase):
    """Those of the built-in routers, whichever part they play."""
    notes = [note for note in records(lab.folder, "note") if note["name"].startswith("graceful_")]
    return [note for note in notes if note["fields"]["phase"] == phase]


def gaps_in_a_restart(lab, wait_for_its_end):
    eventually(lambda: wrong_loopbacks(lab))
    lab.wait(lab.now() + BIRD_LSA_INTERVAL)  # nobody helps while a change is still being flooded
    began = lab.now()
    apply([lab], {"router": "r2", "do": "restart"})
    wait_for_its_end()
    lab.wait(lab.now() + AFTERMATH)
    eventually(lambda: wrong_loopbacks(lab))
    lab.finish()
    for flow in (0, 1):
        totals = [each for each in records(lab.folder, "flow") if each["flow"] == flow]
        assert totals[-1]["delivered"] > max(each["delivered"] for each in totals if each["t"] <= began)
    return [gap for gap in records(lab.folder, "gap") if gap["end"] > began]


@pytest.mark.parametrize(
    ("restarter", "helper", "family", "network"),
    [
        ("builtin", "frr", "ipv6", "point-to-point"),
        ("frr", "builtin", "ipv4", "point-to-point"),
        slow("builtin", "frr", "ipv4", "point-to-point"),
        slow("frr", "builtin", "ipv6", "point-to-point"),
        slow("builtin", "frr", "ipv4", "broadcast"),
        slow("frr", "builtin", "ipv4", "broadcast"),
        slow("builtin", "frr", "ipv6", "broadcast"),
        slow("frr", "builtin", "ipv6", "broadcast"),
        slow("builtin", "bird", "ipv4", "point-to-point"),
        slow("builtin", "bird", "ipv6", "point-to-point"),
    ],
)
def test_a_graceful_restart_loses_no_probe(restarter, helper, family, network, tmp_path):
    expected = ["completed"] if restarter == "builtin" else ["restart ended"] * 2
    with running([line(restarter, helper, family, network)], tmp_path) as [lab]:

        def wait_for_its_end():
            eventually(lambda: len(restart_notes(lab, "ended")) < len(expected) and "the restart goes on")

        assert gaps_in_a_restart(lab, wait_for_its_end) == []
        assert [note["fields"]["outcome"] for note in restart_notes(lab, "ended")] == expected


@pytest.mark.slow
def test_bird_is_helped_but_loses_probes_as_it_does_beside_another_bird(tmp_path):
    """The run's manifest records that."""
    for helper in ("bird", "builtin"):
        with running([line("bird", helper, "ipv4", "point-to-point")], tmp_path) as [lab]:
            assert gaps_in_a_restart(lab, lambda: lab.wait(lab.now() + BIRD_LSA_INTERVAL))
    assert [note["fields"]["outcome"] for note in restart_notes(lab, "ended")] == ["restart ended"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("restarter", "helper"), [("builtin", "frr"), ("frr", "builtin")])
def test_a_plain_restart_loses_probes(restarter, helper, tmp_path):
    with running([line(restarter, helper, "ipv4", "point-to-point", graceful=False)], tmp_path) as [lab]:
        assert gaps_in_a_restart(lab, lambda: None)
        assert restart_notes(lab, "begun") == []

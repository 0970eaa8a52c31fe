"""BFD on the kernel. The protocols' own timers are too long to explain what is seen."""

import pytest

from routebench.model.planner import plan_event
from tests.rip.lab import counters, facing, reach_each_other, wait

pytestmark = pytest.mark.kernel

PATIENT = {"rip": {"timeout": "100s"}, "ospf": {"hello": "1s", "dead": "100s"}}
BFD = {"interval": "100ms", "multiplier": 5}
DETECTION_S = 0.5


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def is_ready(lab, mode):
    wanted = {
        "asynchronous": {"detection_time_s": DETECTION_S, "tx_interval_s": 0.1},
        "echo": {"echo_interval_s": 0.1},
        "demand": {"mode": "demand", "tx_interval_s": None},
    }[mode] | {"state": "up", "remote_state": "up"}
    return all(reach_each_other(lab)) and any(wanted.items() <= row.items() for row in lab.show("r1", "bfd"))


@pytest.mark.parametrize(
    ("impl", "protocol", "family", "mode"),
    [
        ("builtin", "rip", "ipv4", "echo"),
        ("builtin", "rip", "ipv6", "echo"),
        ("frr", "ospf", "ipv4", "asynchronous"),
        ("bird", "ospf", "ipv6", "asynchronous"),
        slow("builtin", "rip", "ipv6", "demand"),
        slow("frr", "ospf", "ipv6", "asynchronous"),
        slow("frr", "ospf", "ipv4", "echo"),
        slow("frr", "ospf", "ipv6", "echo"),
        slow("bird", "ospf", "ipv4", "asynchronous"),
        slow("bird", "rip", "ipv4", "asynchronous"),
        slow("bird", "rip", "ipv6", "asynchronous"),
    ],
)
def test_a_session_holds_and_both_ends_detect_a_black_hole(tmp_path, impl, protocol, family, mode):
    bfd = BFD | ({} if mode == "asynchronous" else {mode: True})
    settings = {"bfd": bfd, protocol: PATIENT[protocol]}
    with facing(impl, tmp_path, protocol=protocol, family=family, settings=settings) as lab:
        wait(lambda: is_ready(lab, mode))
        lab.wait(lab.now() + 4 * DETECTION_S)
        assert is_ready(lab, mode)
        assert "bfd.failures" not in counters(lab)
        lab.apply(plan_event(lab.plan, {"link": ["r1", "r2"], "do": "blackhole"}, lab.now()))
        wait(lambda: not any(reach_each_other(lab)), within=4)  # echo's slow control packets would take 5 s
        assert counters(lab)["bfd.failures"] == 1

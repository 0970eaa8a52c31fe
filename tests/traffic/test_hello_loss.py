"""Routing packets share a link's queue with data, and the simulator and the kernel lose the same share."""

import json

import pytest

from tests.kernel.labs import live, wait_for
from tests.traffic.overload import in_the_simulator, on_the_kernel, overloaded

pytestmark = pytest.mark.kernel

FRAME = 1414
ROOM_FOR_A_HELLO = {"queue": {"unit": "bytes", "length": 30 * FRAME + 1000}}
WHOLE_FRAMES = {"queue": {"unit": "bytes", "length": 30 * FRAME}}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("times", "pattern", "link", "seconds", "period"),
    [
        (4, "even", {}, 7, 0.01),
        (4, "poisson", {}, 12, 0.01),
        (4, "even", ROOM_FOR_A_HELLO, 4, 0.01),
        (4, "even", {"control_priority": True}, 4, 0.01),
        *(slow(times, pattern, {}, 40, 0.03) for times in (1.5, 2, 3) for pattern in ("even", "poisson")),
        slow(1, "poisson", {"queue": {"length": 100}}, 40, 0.2),
        slow(4, "poisson", ROOM_FOR_A_HELLO, 5, 0.01),
        slow(4, "even", WHOLE_FRAMES, 50, 0.06),
        slow(2, "poisson", WHOLE_FRAMES, 70, 0.06),
    ],
    ids=lambda value: json.dumps(value) if isinstance(value, dict) else None,
)
def test_the_simulator_and_the_kernel_agree_within_5_points(times, pattern, link, seconds, period, tmp_path):
    """Each runs long enough for 5 points to be over three standard deviations."""
    kernel = on_the_kernel(overloaded(times, pattern, seconds, period, **link), tmp_path)
    simulated = in_the_simulator(overloaded(times, pattern, 2 * seconds, period, **link))
    print(f"hello loss: kernel {kernel.loss:.1%} of {kernel.sent}, simulator {simulated:.1%}")
    assert not kernel.reason
    assert kernel.loss == pytest.approx(simulated, abs=0.05)


@pytest.mark.slow
def test_they_agree_where_streams_split_over_two_links(tmp_path):
    def scenario(seconds):
        both = overloaded(4, "even", seconds, period=0.03)
        return both | {"topology": "pair2", "traffic": [both["traffic"][0] | {"streams": 256}]}

    kernel, simulated = on_the_kernel(scenario(20), tmp_path), in_the_simulator(scenario(60))
    print(f"hello loss: kernel {kernel.loss:.1%} of {kernel.sent}, simulator {simulated:.1%}")
    assert not kernel.reason
    assert kernel.loss == pytest.approx(simulated, abs=0.05)


@pytest.mark.parametrize(
    ("protocol", "family"),
    [
        ("ospf", "ipv4"),
        ("dopt", "ipv6"),
        *(slow(protocol, "ipv6") for protocol in ("ospf", "eigrp")),
        *(slow(protocol, "ipv4") for protocol in ("rip", "eigrp")),
    ],
)
def test_control_priority_gives_every_routing_packet_its_own_class(protocol, family, tmp_path):
    settings = {"dopt": {"riding": "never"}} if protocol == "dopt" else {"bfd": {"interval": "300ms"}}
    scenario = {
        "topology": "line2",
        "protocol": protocol,
        "family": family,
        "settings": settings,
        "link_defaults": {"rate": "1Mbit", "control_priority": True, "queue": {"length": 10}},
        "traffic": [{"from": "r1", "to": "r2", "rate": "4Mbit"}],
    }
    with live(scenario, tmp_path) as lab:

        def queues():
            found = json.loads(lab.output("r1", "tc", "-s", "-j", "qdisc", "show", "dev", "eth0"))
            return sorted(
                (each for each in found if each["kind"] == "pfifo"), key=lambda each: each["parent"]
            )

        wait_for(lambda: queues()[1]["drops"] > 300)
        control, data = queues()
        assert not [row for row in lab.show("r1", "counters") if row["counter"].startswith("unsent")]
        assert lab.next_hops()["r1"] == {"r2": ["r2"]}
    assert control["packets"] > 0 == control["drops"]
    assert data["bytes"] > 0.95 * FRAME * data["packets"]

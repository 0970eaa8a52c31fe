"""What a plan asks of the sender, and the sender's account of itself. No kernel is needed."""

from math import inf

import pytest

from routebench.errors import InputError
from routebench.kernel.clock import Clock
from routebench.kernel.require import require
from routebench.kernel.traffic import sender
from routebench.kernel.traffic.pacing import Pacing
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario

FLOW = {"from": "r1", "to": "r2", "rate": "40Mbit"}


def plan_of(*flows, speedup=1, **link):
    scenario = {"topology": "line2", "duration": "10s", "traffic": list(flows), "link_defaults": link}
    return plan_runs(load_scenario(scenario), speedup=speedup)[0]


class Stream:
    packets = 0

    def send(self, data):
        self.packets += len(data) // (1400 - 48)


def tally_when_woken_every(period, pattern, monkeypatch, asleep=(inf, inf)):
    plan, stream = plan_of(FLOW | {"pattern": pattern}, rate="10Mbit"), Stream()
    source = sender.Source(plan, plan.flows[0], Pacing(plan), [stream])
    source.schedule(Clock(1, epoch=0))
    while source.due < inf:
        now = (source.due // period + 1) * period
        source.send_due(asleep[1] if asleep[0] < now < asleep[1] else now)
    monkeypatch.setattr(sender, "monotonic", lambda: 10.0)
    assert source.tally().sent == stream.packets
    return source.tally()


@pytest.mark.parametrize("pattern", ["even", "poisson"])
def test_a_punctual_sender_distorts_nothing(pattern, monkeypatch):
    tally = tally_when_woken_every(1e-6, pattern, monkeypatch)
    assert tally[:3] == (pytest.approx(35714, rel=0.02), 0, pytest.approx(0, abs=0.001))


def test_bursts_are_measured_by_the_room_that_they_leave(monkeypatch):
    """Four packets at once leave a full queue open half of the time; one at a time, an eighth."""
    tally = tally_when_woken_every(1414 * 8 / 10e6, "even", monkeypatch)
    assert tally[:3] == (pytest.approx(35714, abs=1), 0, pytest.approx(1 / 2 - 1 / 8.08, abs=0.001))
    assert tally.chance == pytest.approx(1 / 8.08, abs=0.001)


def test_a_long_stall_is_a_shortfall_and_no_burst(monkeypatch):
    tally = tally_when_woken_every(1e-6, "even", monkeypatch, asleep=(2, 3))
    assert tally.sent + tally.missed == pytest.approx(35714, abs=1)
    assert tally.missed == pytest.approx(0.95 * 3571, abs=3)


def test_only_a_shared_queue_that_can_fill_needs_close_timing():
    assert not Pacing(plan_of(FLOW, rate="10Mbit")).spins
    assert Pacing(plan_of(FLOW, rate="10Mbit", speedup=5)).spins
    assert not Pacing(plan_of(FLOW, rate="10Mbit", speedup=5, control_priority=True)).spins
    assert not Pacing(plan_of(FLOW, rate="50Mbit", speedup=5)).spins
    in_turn = FLOW | {"stop": "5s"}, FLOW | {"start": "5s"}
    assert Pacing(plan_of(*in_turn, rate="50Mbit")).frame_s == inf
    assert Pacing(plan_of(FLOW, FLOW, rate="50Mbit")).frame_s < inf


def test_traffic_that_no_machine_can_send_is_refused():
    with pytest.raises(InputError, match="8,928,571 packets a real second"):
        require(plan_of(FLOW | {"rate": "10Gbit"}, speedup=10))

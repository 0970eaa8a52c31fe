"""A sped-up run under congestion passes the right share of routing packets, or is invalid."""

import pytest

from routebench.kernel.clock import Clock
from routebench.kernel.health import AMOUNTS
from routebench.kernel.traffic.pacing import Pacing
from routebench.kernel.traffic.sender import Source
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.traffic.overload import on_the_kernel, overloaded

CONGESTED = overloaded(4, "even", 100, period=0.05, queue={"length": 100})
CONGESTED["traffic"] = [CONGESTED["traffic"][0] | {"size": 1500, "streams": 64}]


class Sink:
    def send(self, data):
        pass


@pytest.mark.parametrize(("lateness", "valid"), [(0.2, True), (0.55, False)])
def test_a_few_points_are_too_many_where_the_chance_is_small(lateness, valid):
    """Every second packet leaves late by this share of the time between two."""
    [plan] = plan_runs(load_scenario(CONGESTED), speedup=10)
    flow, clock = plan.flows[0], Clock(10, epoch=0.0)
    source = Source(plan, flow, Pacing(plan), [Sink()])
    source.schedule(clock)
    for number in range(2000):
        source.send_due(source.due + number % 2 * lateness * flow.interval / 10)
    tally = source.tally()
    assert tally.chance == pytest.approx(0.124, abs=0.001)
    assert tally.distortion < AMOUNTS["queue_distortion"][0]
    assert (tally.distortion / tally.chance < AMOUNTS["relative_queue_distortion"][0]) == valid


@pytest.mark.kernel
@pytest.mark.slow
def test_at_ten_times_the_speed(tmp_path):
    one_way = CONGESTED | {"traffic": [CONGESTED["traffic"][0] | {"from": "r1", "to": "r2"}]}
    measured = on_the_kernel(one_way, tmp_path, speedup=10)
    passing = 1 - 2 * measured.loss  # the other router loses none of its updates
    print(f"{passing:.1%} pass; {measured.health['relative_queue_distortion']}; {measured.reason}")
    assert measured.reason or passing == pytest.approx(0.124, abs=0.04)

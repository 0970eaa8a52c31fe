"""Repeats sample the phase between an event and the routers' timers."""

from statistics import median

import pytest

from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.simulation import Probed

LOCKED = {"topology": "line2", "duration": "160s", "settings": {"ospf": {"hello": "3.75s", "dead": "15s"}}}


def plans(at="100s", backend="sim", **keys):
    events = [{"at": at, "link": ["r1", "r2"], "do": "blackhole"}]
    return plan_runs(load_scenario(LOCKED | {"events": events, "repeat": 10} | keys), backend=backend)


def finished(plan):
    sim = Probed(plan)
    sim.run_until(plan.duration)
    return sim, sim.metrics()


@pytest.mark.parametrize(("protocol", "expected"), [("ospf", 14.0), ("eigrp", 13.6)])
@pytest.mark.parametrize("at", [100, 102])
def test_the_median_does_not_depend_on_where_the_event_is(protocol, expected, at):
    events = [finished(plan)[1].events[0] for plan in plans(f"{at}s", protocol=protocol, repeat=30)]
    assert {(event.at_s, event.applied_s) for event in events} == {(at, at)}
    assert median(event.convergence_s for event in events) == pytest.approx(expected, abs=0.4)


def test_start_up_is_as_with_a_fixed_phase():
    sampled, fixed = (
        [finished(plan)[1] for plan in plans(phase=phase, repeat=3)] for phase in ("sampled", "fixed")
    )
    assert [run.stabilization_s for run in sampled] == [run.stabilization_s for run in fixed]
    assert sampled[0].events[0].convergence_s == fixed[0].events[0].convergence_s
    assert sampled[1].events[0].convergence_s != fixed[1].events[0].convergence_s


def test_a_seed_gives_one_timeline_alone_or_among_repeats():
    alone, among = (finished(plan)[0] for plan in (plans(seed=4, repeat=1)[0], plans()[3]))
    assert alone.timeline_path.read_bytes() == among.timeline_path.read_bytes()


@pytest.mark.parametrize("impl", ["frr", "bird"])
def test_other_routers_start_across_their_period(impl):
    keys = {"backend": "netns", "impl": impl, "settings": {"ospf": {"hello": "10s"}}}
    sampled = plans(seed=11, **keys)
    for name in ("r1", "r2"):
        assert sorted(int(plan.router[name].start) for plan in sampled) == list(range(10))
    assert not sampled[0].warnings
    assert {router.start for plan in plans(phase="fixed", **keys) for router in plan.routers} == {0}
    early = plans("15s", **keys)
    assert max(router.start for plan in early for router in plan.routers) < 5
    assert "sample only 5s of r1's period of 10s" in early[0].warnings[0]

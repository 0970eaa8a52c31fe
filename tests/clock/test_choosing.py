"""Choosing the clock: what is refused, and where it is offered."""

import pytest

from routebench.errors import InputError
from routebench.kernel.health import Health
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.run import sweep

SCENARIO = {"topology": "line2", "duration": "10min"}


def plan_of(scenario=None, **options):
    (plan,) = plan_runs(load_scenario(SCENARIO | (scenario or {})), **options)
    return plan


def test_the_real_clock_is_the_default_and_the_flag_wins_over_the_key():
    assert plan_of().clock == "real"
    assert plan_of({"clock": "virtual"}).clock == "virtual"
    assert plan_of({"clock": "virtual"}, clock="real").clock == "real"


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        ({}, {"backend": "sim"}, "simulator has a time of its own"),
        ({}, {"backend": "docker"}, "does not reach into containers"),
        ({}, {"speedup": 5}, "skips idle time already"),
        ({"keep_awake": True}, {}, "remove keep_awake"),
        ({"static_neighbors": False}, {}, "ARP and ND"),
        ({"clock": "virtaul"}, {}, "virtual"),
    ],
    ids=["sim", "docker", "speedup", "keep_awake", "static_neighbors", "misspelt"],
)
def test_what_it_cannot_do_is_refused(scenario, options, words):
    with pytest.raises(InputError, match=words):
        plan_of({"clock": "virtual"} | scenario, **options)


@pytest.mark.parametrize(("scenario", "offered"), [({}, True), ({"static_neighbors": False}, False)])
def test_a_run_that_wanted_cpu_is_told_of_it_if_it_could_use_it(scenario, offered):
    health = Health(plan_of(scenario))
    health.measure("cpu_stall", 1.0)
    [reason] = health.breaches()
    assert ("--clock virtual" in reason) == offered


def test_on_it_waiting_for_a_core_is_no_fault_and_a_slow_router_only_warns():
    health = Health(plan_of({"clock": "virtual"}))
    health.measure("cpu_stall", 10.0)
    health.measure("timer_lateness", 10.0)
    assert not health.breaches()
    assert "its own computing" in health.warnings()[0]
    health.measure("event_lateness", 10.0)
    assert health.breaches()


@pytest.mark.parametrize(
    ("scenario", "offered"), [({}, True), ({"duration": "20s"}, False), ({"clock": "virtual"}, False)]
)
def test_a_sweep_of_minutes_is_told_of_it(scenario, offered):
    remarks = []

    class Listener(sweep.Listener):
        def remark(self, text):
            remarks.append(text)

    plan = plan_of(scenario)
    sweep._remark_on_the_clock([plan], plan.duration, Listener())
    assert any("--clock virtual" in text for text in remarks) == offered

"""What FRR and BIRD are given for a scenario's settings, and what is recorded or refused instead."""

import pytest

import routebench
from routebench.errors import InputError
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.routers.base import load_driver
from routebench.routers.bird.configuration import Configuration
from routebench.routers.bird.daemon import BirdDaemon
from routebench.routers.frr.daemon import FrrDaemon, write_script
from routebench.routers.peer.daemon import PeerFleet
from tests.support import require_command

SECRET = "sesame"


def plan_of(impl, options=None, **scenario):
    base = {"topology": "line2", "protocol": "ospf", "family": "ipv4", "profile": "fast", "duration": "60s"}
    return plan_runs(load_scenario(base | {"impl": impl} | scenario), **options or {})[0]


def lines(impl, **scenario):
    router = plan_of(impl, **scenario).routers[0]
    if impl == "bird":
        return {line.rstrip(";") for line in Configuration(router).text(held=False).splitlines()}
    script = write_script(router)
    return {*script.zebra_file, *script.release, *(line for each in script.setup.values() for line in each)}


def fleet_of(impl, folder, **scenario):
    return PeerFleet(plan_of(impl, **scenario), folder, impl, {"frr": FrrDaemon, "bird": BirdDaemon}[impl])


FRR_UNTHROTTLED = {"timers throttle spf 0 0 0", "timers lsa min-arrival 0", "zebra work-queue 0"}


@pytest.mark.parametrize("profile", ["fast", "subsecond"])
@pytest.mark.parametrize(
    ("impl", "protocol", "family", "expected"),
    [
        ("frr", "ospf", "ipv4", {*FRR_UNTHROTTLED, "timers throttle lsa all 0", "ip ospf dead-interval 4"}),
        ("frr", "ospf", "ipv6", {*FRR_UNTHROTTLED, "ipv6 ospf6 hello-interval 1"}),
        ("frr", "rip", "ipv4", {"timers basic 5 12 8"}),
        ("frr", "rip", "ipv6", {"timers basic 2 12 8"}),
        ("frr", "eigrp", "ipv4", {"ip hello-interval eigrp 1", "ip hold-time eigrp 3"}),
        ("bird", "ospf", "ipv6", {"tick 1", "hello 1", "dead 4", "retransmit 2"}),
        ("bird", "rip", "ipv4", {"update time 2", "timeout time 12", "garbage time 8"}),
    ],
)
def test_a_profile_gives_each_its_best_tuning(impl, protocol, family, expected, profile):
    assert expected <= lines(impl, protocol=protocol, family=family, profile=profile)


@pytest.mark.parametrize(
    ("impl", "protocol", "expected"),
    [
        ("frr", "ospf", {"ip ospf bfd", "transmit-interval 20", "detect-multiplier 3"}),
        ("bird", "ospf", {"bfd yes", "interval 20000 us", "multiplier 3"}),
        ("bird", "rip", {"bfd yes", "interval 20000 us"}),
    ],
)
def test_subsecond_adds_bfd(impl, protocol, expected):
    assert expected <= lines(impl, protocol=protocol, profile="subsecond")
    assert not expected & lines(impl, protocol=protocol)


@pytest.mark.parametrize(
    ("impl", "scenario", "setting", "instead"),
    [
        ("frr", {"protocol": "rip"}, "rip.update", "5s instead of 2s"),
        ("frr", {"protocol": "rip", "profile": "subsecond"}, "bfd", "no bfd for rip"),
        ("frr", {"profile": "subsecond"}, "ospf.spf.lfa", "no such setting"),
        ("frr", {"family": "ipv6", "profile": "default"}, "ospf.lsa_throttle", "at once"),
        ("frr", {"settings": {"ospf": {"spf": {"schedule": "rapid"}}}}, "ospf.spf.schedule", "its own"),
        ("frr", {"settings": {"ospf": {"spf": {"repair": "tunnel"}}}}, "ospf.spf.repair", "no such setting"),
        ("bird", {}, "ospf.spf", "tick of 1s"),
        ("bird", {"settings": {"bfd": {"echo": True}}}, "bfd.echo", "no such setting"),
        ("bird", {"link_defaults": {"settings": {"dampening": {}}}}, "dampening", "no dampening"),
        (
            "frr",
            {"protocol": "rip", "events": [{"at": "9s", "link": ["r1", "r2"], "do": "set", "cost": 3}]},
            "cost",
            "metric 1",
        ),
    ],
)
def test_what_is_not_honoured_is_recorded(impl, scenario, setting, instead, tmp_path):
    fleet = fleet_of(impl, tmp_path, **scenario)
    assert instead in fleet.mechanisms["not_honoured"][setting]
    assert setting in fleet.warnings[0]


@pytest.mark.kernel
@pytest.mark.parametrize(("at", "finished"), [("40s", True), ("59.5s", False)])
def test_a_run_that_ends_before_bird_can_finish_has_no_convergence(at, finished, tmp_path):
    require_command("bird")
    events = [
        {"at": "20s", "link": ["r1", "r2"], "do": "down"},
        {"at": at, "link": ["r1", "r2"], "do": "up"},
    ]
    scenario = {"topology": "ring4", "profile": "fast", "duration": "60s", "events": events}
    results = routebench.run_scenario(scenario, impl="bird", clock="virtual", out=tmp_path)
    assert list(results.events["convergence_s"].notna()) == [True, finished]
    assert results.events["why_empty"].iloc[1].startswith("unfinished") != finished


def test_a_router_that_honours_everything_gives_no_warning(tmp_path):
    fleet = fleet_of("frr", tmp_path, profile="default")
    assert (fleet.mechanisms["not_honoured"], fleet.warnings) == ({}, [])


def ospf(**settings):
    return {"settings": {"ospf": settings}}


VIRTUAL_LINK = {"r1": ospf(virtual_links=[{"area": 1, "neighbor": "10.255.0.2"}])}


def keyed(algorithm="md5", secret=SECRET, **more):
    return ospf(keys=[{"algorithm": algorithm, "secret": secret, **more}])


@pytest.mark.parametrize(
    ("impl", "scenario", "words"),
    [
        ("bird", {"protocol": "eigrp"}, "has no eigrp"),
        ("frr", {"protocol": "eigrp", "family": "ipv6"}, "has no eigrp on ipv6"),
        ("frr", {"protocol": "dopt", "family": "ipv6"}, "has no dopt"),
        ("frr", {"options": {"speedup": 2}}, "speedup"),
        ("bird", {"options": {"backend": "sim"}}, "needs a kernel"),
        ("bird", ospf(hello="250ms"), "whole seconds"),
        ("frr", ospf(hello="250ms", dead="2s"), "dead: 1s"),
        ("frr", {"family": "ipv6", "link_defaults": {"network": "nbma"}}, "no NBMA"),
        ("bird", {"link_defaults": {"area": 1}, "routers": VIRTUAL_LINK}, "network: broadcast"),
        (
            "frr",
            {"link_defaults": {"area": 1}, "routers": VIRTUAL_LINK, "family": "ipv6"},
            "no virtual links",
        ),
        ("frr", keyed("hmac-sha-256"), "has no hmac-sha-256"),
        ("bird", keyed(send_until="10s"), "lifetimes"),
        *((impl, keyed(secret=SECRET + mark), "ASCII") for impl in ("frr", "bird") for mark in ' "\n?|ă'),
    ],
)
def test_what_cannot_work_is_refused_without_showing_the_key(impl, scenario, words):
    with pytest.raises(InputError, match=words) as refusal:
        load_driver(impl).require(plan_of(impl, **scenario))
    assert SECRET not in str(refusal.value)

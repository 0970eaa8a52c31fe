"""Each obstacle is named before the run, and the simulator shows that it is real."""

from itertools import pairwise

import pytest

from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.simulation import simulate


def line(count, routers=None, **first_link):
    names = [f"r{number}" for number in range(1, count + 1)]
    links = [{"ends": list(ends)} for ends in pairwise(names)]
    links[0] |= first_link
    return {"topology": {"routers": {name: {} for name in names} | (routers or {}), "links": links}}


def setting(protocol, router="r1", count=2, externals=0, **values):
    own = {"settings": {protocol: values}, "externals": externals}
    return line(count, {router: own}) | {
        "protocol": protocol,
        "family": "ipv6" if protocol == "dopt" else "ipv4",
    }


def areas(*numbers, routers=None, cost=1):
    scenario = line(len(numbers) + 1, routers)
    for link, area in zip(scenario["topology"]["links"], numbers, strict=True):
        link |= {"area": area, "cost": cost}
    return scenario | {"family": "ipv4"}


def virtual(to):
    return {"settings": {"ospf": {"virtual_links": [{"area": 1, "neighbor": f"10.255.0.{to}"}]}}}


def event(**keys):
    return {"events": [{"at": "5s", "link": ["r1", "r2"]} | keys]}


KEY = [{"secret": "one", "algorithm": "md5"}]
HIDDEN = {"areas": [{"id": 1, "ranges": [{"prefix": "10.255.0.3/32", "advertise": False}]}]}
MANY = {"r1": {"externals": 200}}
MISMATCH = {"r1": 1500, "r2": 1300}
BROKEN = {
    "mtu ospf": (line(2, mtu=MISMATCH), "MTU of r1-r2 is 1500 at r1 and 1300 at r2, so OSPF forms no"),
    "mtu ignored": (line(2, MANY, mtu=MISMATCH) | {"settings": {"ospf": {"ignore_mtu": True}}}, "MTU"),
    "mtu rip": (line(2, MANY, mtu=MISMATCH) | {"protocol": "rip"}, "MTU"),
    "mtu eigrp": (line(2, MANY, mtu=MISMATCH) | {"protocol": "eigrp"}, "MTU"),
    "mtu change": (line(2) | event(do="set", mtu={"r1": 1400}), "after the events, the MTU"),
    "loss": (line(2, loss={"r1": "100%"}) | {"protocol": "rip"}, "loses 100% of what r1 sends"),
    "one way": (
        line(2) | event(do="blackhole", **{"from": "r1"}) | {"protocol": "rip"},
        "takes it for whole",
    ),
    "passive": (line(2, passive={"r1": True}), "passive at r1"),
    "timers": (setting("ospf", hello="2s"), "hello and dead are 2s and 8s at r1"),
    "area": (line(2, area={"r1": 0, "r2": 1}), "the area is 0 at r1 and 1 at r2"),
    "area type": (
        areas(1, routers={"r1": {"settings": {"ospf": {"areas": [{"id": 1, "type": "stub"}]}}}}),
        "type",
    ),
    "no backbone": (areas(1, 2, 3), "no backbone"),
    "split backbone": (areas(0, 1, 0), "is split between"),
    "far area": (areas(0, 1, 2), "area 2, at r4, does not touch"),
    "half a virtual link": (areas(0, 1, 2, routers={"r2": virtual(3)}), "is not set at r3"),
    "virtual link's cost": (
        areas(0, 1, 1, 2, routers={"r2": virtual(4), "r4": virtual(2)}, cost=40000),
        "its path costs 80000",
    ),
    "hidden range": (areas(0, 1) | {"settings": {"ospf": HIDDEN}}, "hides r3"),
    "priorities": (line(2, network="broadcast", priority=0), "priority 0"),
    "same id": (line(2, {"r2": {"router_id": "10.255.0.1"}}), "share the router ID"),
    "same id eigrp": (
        line(2, {"r2": {"router_id": "10.255.0.1", "externals": 1}}) | {"protocol": "eigrp"},
        "share the",
    ),
    "max_lsas": (setting("ospf", count=4, max_lsas=2), "max_lsas 2"),
    "forwarding address": (
        line(2, {"r1": {"externals": [{"prefix": "2001:db8::/64", "forwarding": "2001:db8:1::1"}]}}),
        "on no network",
    ),
    **{f"keys {name}": (setting(name, keys=KEY), "keys of r1 and r2") for name in ("ospf", "rip", "eigrp")},
    **{
        f"max_routes {n}": (setting(n, count=5, max_routes=4), "max_routes 4")
        for n in ("rip", "eigrp", "dopt")
    },
    "hop count": (line(3, cost=14) | {"protocol": "rip"}, "hop count of 16"),
    "as": (setting("eigrp", autonomous_system=2), "AS number is 2 at r1 and 1 at r2"),
    "k values": (setting("eigrp", k2=1), "K values"),
    "transit stub": (setting("eigrp", "r2", 3, stub=["connected"]), "crosses a stub"),
    "silent stub": (setting("eigrp", stub=["receive-only"]), "without 'connected'"),
    "stub's externals": (setting("eigrp", externals=1, stub=["connected"]), "without 'redistributed'"),
    "eigrp hops": (setting("eigrp", count=4, max_hops=2), "r4 is 3 hops from r1"),
    "dopt mode": (setting("dopt", mode="thesis"), "the mode is thesis at r1"),
    "dopt hops": (
        line(4) | {"protocol": "dopt", "settings": {"dopt": {"mode": "thesis", "max_hops": 2}}},
        "3 hops",
    ),
}
SOUND = {
    "mended mtu": line(2) | event(do="set", mtu=1400),
    "one router between two areas": areas(1, 2),
    "two areas": areas(0, 1),
    "one area that is not 0": areas(1, 1),
    "virtual link": areas(0, 1, 1, 2, routers={"r2": virtual(4), "r4": virtual(2)}, cost=32767),
    "hop count 15": line(3, cost=13) | {"protocol": "rip"},
    "stub at the edge": setting("eigrp", count=3, stub=["connected"]),
    "eigrp hops": setting("eigrp", count=4, max_hops=3),
    "dopt hops": line(4) | {"protocol": "dopt", "settings": {"dopt": {"mode": "thesis", "max_hops": 3}}},
    "same keys": line(2) | {"family": "ipv4", "settings": {"ospf": {"keys": KEY}}},
}
SOUND["passive in a ring"] = line(3, passive=True)
SOUND["passive in a ring"]["topology"]["links"].append({"ends": ["r1", "r3"]})
BRIEF = {"profile": "fast", "duration": "25s"}


def knows_everything(sim):
    wanted = {
        router.name: {router.loopback, *(each.prefix for each in router.config.externals)}
        for router in sim.plan.routers
    }
    return all(wanted[other] <= sim.fib(name).keys() for name in wanted for other in wanted if other != name)


@pytest.mark.parametrize("name", BROKEN)
def test_it_is_named_and_real(name):
    scenario, words = BROKEN[name]
    sim = simulate(BRIEF | scenario)
    assert any(words in each for each in sim.plan.obstacles), sim.plan.obstacles
    assert any(words in each for each in sim.plan.warnings)
    sim.run_until(sim.plan.duration)
    assert not knows_everything(sim)


@pytest.mark.parametrize("name", SOUND)
def test_a_lab_just_inside_the_limit_has_none_and_works(name):
    sim = simulate(BRIEF | SOUND[name])
    assert sim.plan.obstacles == ()
    sim.run_until(sim.plan.duration)
    assert knows_everything(sim)


@pytest.mark.parametrize("protocol", ["rip", "ospf", "eigrp"])
def test_the_reason_of_the_run_names_the_mtu(protocol):
    ignoring = {"protocol": protocol, "settings": {"ospf": {"ignore_mtu": True}}}
    sim = simulate(BRIEF | line(2, MANY, mtu=MISMATCH) | ignoring)
    sim.run_until(sim.plan.duration)
    metrics = sim.metrics()
    assert metrics.status == "unsettled"
    assert "the MTU of r1-r2 is 1500 at r1 and 1300 at r2" in metrics.reason


def test_packets_that_fit_no_path_are_named():
    traffic = {"traffic": [{"from": "r1", "to": "r3", "rate": "1Mbit", "size": 1400}]}
    [plan] = plan_runs(load_scenario(BRIEF | line(3) | traffic | event(do="set", mtu=1300)), backend="sim")
    assert plan.obstacles == (
        "after the events, packets of 1400 bytes from r1 to r3 exceed the MTU of every path",
    )

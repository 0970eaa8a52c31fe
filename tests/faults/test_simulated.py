"""Faults of one port, one direction, an MTU or a router's externals, in the simulator."""

import json

import pytest

from routebench.errors import InputError
from tests.faults.labs import EXTERNAL, TOPOLOGY, TRIANGLE, exits
from tests.simulation import simulate

PROTOCOLS = ["rip", "ospf", "eigrp", "dopt"]


def settled(topology, protocol="ospf", **keys):
    sim = simulate({"topology": topology, "protocol": protocol, "profile": "fast", "duration": "200s"} | keys)
    sim.run_for(15)
    return sim


def after(sim, **event):
    sim.apply({key.rstrip("_"): value for key, value in event.items()})
    sim.run_for(20)
    return sim.loopback_routes()


def records(sim, kind):
    sim.timeline.flush()
    return [
        each for each in map(json.loads, sim.timeline_path.read_text().splitlines()) if each["kind"] == kind
    ]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("action", ["down", "blackhole", "shutdown"])
def test_only_one_router_leaves_a_lan_and_goes_round(protocol, action):
    sim = settled(TOPOLOGY | {"link_defaults": {"cost": 1}}, protocol)
    before = sim.loopback_routes()
    routes = after(sim, link="lan", end="a", do=action)
    assert (routes["a"]["b"], routes["b"]["a"], routes["b"]["c"]) == (["c"], ["c"], ["c"])
    assert [(each["router"], each["state"]) for each in records(sim, "port")] == [("a", action)]
    assert after(sim, link="lan", end="a", do="up") == before


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_one_way_black_hole_is_routed_round_by_those_who_can_tell(protocol):
    sim = settled(TRIANGLE, protocol)
    routes = after(sim, link=["a", "b"], do="blackhole", from_="a")
    assert (routes["a"]["b"], routes["b"]["a"]) == (["b"] if protocol == "rip" else ["c"], ["c"])
    assert [(each["router"], each["muted"]) for each in records(sim, "port")] == [("a", True)]
    assert after(sim, link=["a", "b"], do="up")["b"]["a"] == ["a"]


def test_a_shutdown_takes_the_far_ends_carrier_and_outlasts_other_cuts():
    sim = settled(TRIANGLE)
    for event in ({"do": "shutdown", "end": "a"}, {"do": "blackhole"}, {"do": "up", "end": "b"}):
        assert after(sim, link=["a", "b"], **event)["b"]["a"] == ["c"]
    assert [(each["router"], each["state"]) for each in records(sim, "port")] == [
        ("a", "shutdown"),
        ("b", "down"),
    ]
    assert after(sim, link=["a", "b"], do="up")["b"]["a"] == ["a"]


def test_ospf_notices_an_mtu_change_with_no_loss_of_carrier():
    sim = settled("line2")
    assert after(sim, link=["r1", "r2"], do="set", mtu={"r1": 1400}) == {"r1": {}, "r2": {}}
    assert [(each["router"], each["mtu"]) for each in records(sim, "port")] == [("r1", 1400)]
    assert {fields["what"] for _, _, name, fields in sim.notes if name == "mismatch"} == {"mtu"}
    assert after(sim, link=["r1", "r2"], do="set", mtu={"r2": 1400})["r1"] == {"r2": ["r2"]}
    assert "carrier" not in {name for _, _, name, _ in sim.notes}


def test_traffic_that_no_longer_fits_is_lost():
    sim = settled("line2", "rip", traffic=[{"from": "r1", "to": "r2", "rate": "1Mbit", "start": "5s"}])
    after(sim, link=["r1", "r2"], do="set", mtu=1300)
    after(sim, link=["r1", "r2"], do="set", mtu=1400)
    assert [(each["start"], each["end"]) for each in records(sim, "gap")] == [(15, 35)]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_withdrawn_externals_are_reached_through_the_other_exit(protocol):
    sim = settled(exits(EXTERNAL), protocol)

    def next_hops():
        return [sim.routes(name).get(EXTERNAL) for name in "ab"]

    assert next_hops() == [None, ["a"]]
    for action in ("withdraw", "restart"):
        after(sim, router="a", do=action)
        assert next_hops() == [["b"], ["c"]]
    after(sim, router="c", do="withdraw")
    assert next_hops() == [None, None]
    after(sim, router="a", do="announce")
    assert next_hops() == [None, ["a"]]
    assert [each["announced"] for each in records(sim, "externals")] == [False, False, True]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"link": "spare", "do": "down", "end": "a"}, "is no LAN"),
        ({"link": "spare", "do": "shutdown"}, "name its router"),
        ({"link": "spare", "do": "shutdown", "end": "b"}, "not an end of spare"),
        ({"link": "lan", "do": "down", "from": "a"}, "goes with 'do: blackhole'"),
        ({"link": "lan", "do": "blackhole", "from": "a", "end": "a"}, "keep one"),
        ({"link": "lan", "do": "set", "mtu": 1400, "end": "a"}, "end by end"),
        ({"link": "lan", "do": "set", "mtu": 1000}, "IPv6 needs"),
        ({"router": "a", "do": "fail", "end": "a"}, "'end' goes with"),
        ({"router": "b", "do": "withdraw"}, "has no externals"),
    ],
)
def test_an_event_that_cannot_be_is_refused(event, words):
    with pytest.raises(InputError, match=words):
        simulate({"topology": TOPOLOGY, "duration": "9s", "events": [{"at": "1s"} | event]})

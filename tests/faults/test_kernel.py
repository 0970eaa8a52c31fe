"""The same faults on a kernel, for each implementation."""

import json

import pytest

from tests.faults.labs import TOPOLOGY, exits
from tests.kernel.labs import BRISK_RIP, live, make_plan, records, run, wait_for

pytestmark = pytest.mark.kernel

BRISK = {"rip": BRISK_RIP, "ospf": {"ospf": {"dead": "2s", "wait": "2s"}}}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


ROUTERS = [
    ("builtin", "ospf", "ipv6"),
    slow("builtin", "rip", "ipv4"),
    slow("builtin", "eigrp", "ipv4"),
    slow("builtin", "dopt", "ipv6"),
    slow("frr", "ospf", "ipv4"),
    slow("frr", "rip", "ipv6"),
    slow("bird", "ospf", "ipv6"),
    slow("bird", "rip", "ipv4"),
]


def scenario(topology, impl, protocol, family):
    return {"topology": topology, "impl": impl, "protocol": protocol, "family": family} | {
        "settings": BRISK.get(protocol, {})
    }


def interface(lab, router, name):
    return json.loads(lab.output(router, "ip", "-j", "link", "show", name))[0]


@pytest.mark.parametrize(("impl", "protocol", "family"), ROUTERS)
def test_one_port_of_a_lan_fails_and_returns(impl, protocol, family, tmp_path):
    topology = TOPOLOGY | {"routers": ["a", "b", "c"], "link_defaults": {"cost": 1}}
    with live(scenario(topology, impl, protocol, family), tmp_path) as lab:

        def routes_are(a_to_b, b_to_a):
            hops = lab.next_hops()
            wanted = [[a_to_b], [b_to_a], ["c"]]
            return [hops["a"].get("b"), hops["b"].get("a"), hops["b"].get("c")] == wanted and lab.pings(
                "a", "b"
            )

        wait_for(lambda: routes_are("b", "a"))
        for action, flags in (("down", {"UP"}), ("blackhole", {"UP", "LOWER_UP"}), ("shutdown", set())):
            lab.do(link="lan", end="a", do=action)
            wait_for(lambda: routes_are("c", "c"))
            assert {"UP", "LOWER_UP"} & set(interface(lab, "a", "eth0")["flags"]) == flags
            lab.do(link="lan", end="a", do="up")
            wait_for(lambda: routes_are("b", "a"))
        assert not [reason for reason in lab.call("check")[1] if "differs" in reason]


@pytest.mark.parametrize(
    ("impl", "protocol", "family"),
    [*ROUTERS[:4], ("frr", "ospf", "ipv4"), *ROUTERS[5:7], ("bird", "rip", "ipv4")],
)
def test_withdrawn_externals_are_reached_through_the_other_exit(impl, protocol, family, tmp_path):
    prefix = "192.0.2.0/24" if family == "ipv4" else "2001:db8:e::/64"
    with live(scenario(exits(prefix), impl, protocol, family), tmp_path) as lab:

        def next_hops(router):
            return [far for _, far in lab.routes()[router].get(prefix, []) if far]

        wait_for(lambda: next_hops("b") == ["a"])
        lab.do(router="a", do="withdraw")
        wait_for(lambda: (next_hops("a"), next_hops("b")) == (["b"], ["c"]))
        lab.do(router="a", do="fail")
        lab.do(router="a", do="recover")
        wait_for(lambda: (next_hops("a"), next_hops("b")) == (["b"], ["c"]))
        lab.do(router="a", do="announce")
        wait_for(lambda: (next_hops("a"), next_hops("b")) == ([], ["a"]))


@pytest.mark.parametrize("protocol", ["ospf", slow("dopt")])
def test_a_larger_mtu_carries_larger_packets_through_a_rate_limit(protocol, tmp_path):
    with live(
        {"topology": "line2", "protocol": protocol, "link_defaults": {"rate": "1Mbit"}}, tmp_path
    ) as lab:

        def passes(size):
            argv = ["ping", "-nqc1", "-W1", "-Mdo", f"-s{size - 48}", lab.loopback("r2")]
            return lab.spawn("r1", argv)(timeout=10).status == 0

        wait_for(lambda: passes(1500))
        assert not passes(4000)
        lab.do(link=["r1", "r2"], do="set", mtu=4000)
        wait_for(lambda: passes(4000))
        assert not passes(4001)


def test_a_seed_moves_the_last_hello_before_an_event(tmp_path):
    """The dead timer runs from the hello that the plan asks for."""
    timers = {"hello": "2s", "dead": "3s", "hello_jitter": "0%"}
    keys = {
        "topology": "line2",
        "protocol": "ospf",
        "settings": {"ospf": timers},
        "duration": "8s",
        "seed": 3,
    }
    keys["events"] = [{"at": "4s", "link": ["r1", "r2"], "do": "blackhole"}]
    metrics, _, folder = run(keys, tmp_path)
    assert metrics.status == "ok", metrics.reason
    lost = {note["router"]: note["t"] for note in records(folder, "note") if note["name"] == "neighbor_down"}
    r1, r2 = make_plan(keys).routers
    assert lost == pytest.approx({"r2": r1.new_periods[0] + 3, "r1": r2.new_periods[0] + 3}, abs=0.25)


@pytest.mark.parametrize("impl", ["builtin", slow("frr")])
def test_ospf_notices_an_mtu_change_and_a_shutdown_is_undone(impl, tmp_path):
    with live(scenario("line2", impl, "ospf", "ipv4"), tmp_path) as lab:
        for fault, remedy in (
            ({"do": "set", "mtu": {"r1": 1400}}, {"do": "set", "mtu": 1400}),
            ({"do": "shutdown", "end": "r1"}, {"do": "up"}),
        ):
            wait_for(lambda: lab.pings("r1", "r2"))
            lab.do(link=["r1", "r2"], **fault)
            wait_for(lambda: lab.next_hops() == {"r1": {}, "r2": {}})
            assert ("LOWER_UP" in interface(lab, "r2", "eth0")["flags"]) == (fault["do"] == "set")
            lab.do(link=["r1", "r2"], **remedy)
        wait_for(lambda: lab.pings("r1", "r2"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("impl", "protocol", "family"),
    [
        ("frr", "ospf", "ipv4"),
        ("frr", "ospf", "ipv6"),
        ("frr", "isis", "ipv4"),
        ("frr", "bgp", "ipv4"),
        ("bird", "babel", "ipv6"),
    ],
)
def test_a_default_route_is_withdrawn_and_announced(impl, protocol, family, tmp_path):
    default = "0.0.0.0/0" if family == "ipv4" else "::/0"
    topology = {"routers": {"a": {"externals": [default]}, "b": {}}, "links": [{"ends": ["a", "b"]}]}
    with live(scenario(topology, impl, protocol, family), tmp_path) as lab:
        wait_for(lambda: lab.routes()["b"].get(default), within=60)
        lab.do(router="a", do="withdraw")
        wait_for(lambda: not any(far for _, far in lab.routes()["b"].get(default, [])))
        lab.do(router="a", do="announce")
        wait_for(lambda: any(far for _, far in lab.routes()["b"].get(default, [])))

import ipaddress
import json
from itertools import pairwise

import pytest

from routebench.model import addressing, limits
from routebench.model.plan import Impairment, Queue, RouterEvent
from routebench.model.planner import plan_event
from routebench.model.scenario import load_scenario
from tests.model.helpers import ends, plan, plan_of, plans

LAN = {"routers": ["a", "b", "c"], "links": [{"ends": ["a", "b", "c"]}]}
TIMERS = {
    "timers": {
        "fast": {"settings.ospf.hello": "1s", "settings.ospf.dead": "4s"},
        "slow": {"settings.ospf.hello": "10s", "topology": "line2"},
    }
}


def test_runs_nest_as_sweep_protocol_impl_seed():
    found = plans(
        sweep={"link_defaults.loss": ["0%", "10%"]},
        options={"protocols": ["rip", "ospf"], "impls": ["builtin", "frr"], "seed": 5, "repeat": 2},
    )
    assert [(one.swept["link_defaults.loss"], one.protocol, one.impl, one.seed) for one in found] == [
        (loss, protocol, impl, seed)
        for loss in ("0%", "10%")
        for protocol in ("rip", "ospf")
        for impl in ("builtin", "frr")
        for seed in (5, 6)
    ]
    assert [one.links[0].ports[0].egress.loss for one in found] == [0] * 8 + [0.1] * 8
    assert all(one.resolved["seed"] == one.seed for one in found)
    assert all(one.routers[0].config.protocol == one.protocol for one in found)


def test_a_labelled_axis_sets_several_keys():
    fast, slow = plans(sweep=TIMERS)
    assert (fast.swept, fast.routers[0].config.settings) == (
        {"timers": "fast"},
        {"ospf": {"hello": "1s", "dead": "4s"}},
    )
    assert (len(fast.routers), len(slow.routers)) == (3, 2)
    assert plan("timers=slow", sweep=TIMERS) == slow
    assert "replaces a value" in plan("timers=fast", "settings.ospf.hello=2s", sweep=TIMERS).warnings[0]


def test_an_override_replaces_its_axis_and_never_wipes_another():
    sweep = {"link_defaults.loss": ["1%", "2%"]}
    assert plan("link_defaults.loss=5%", sweep=sweep).swept == {"link_defaults.loss": "5%"}
    assert plan("sweep.link_defaults.loss=[7%]", sweep=sweep).links[0].ports[0].egress.loss == 0.07
    found = plans("link_defaults={rate: 1M}", sweep=sweep)
    assert [one.links[0].ports[0].egress for one in found] == [Impairment(1e6, 0.01), Impairment(1e6, 0.02)]


def test_a_swept_key_that_has_a_column_gets_no_second_one():
    sweep = {"protocol": ["rip", "ospf"]}
    assert [(one.protocol, one.swept) for one in plans(sweep=sweep)] == [("rip", {}), ("ospf", {})]
    assert plan(sweep=sweep, options={"protocols": ["eigrp"]}).protocol == "eigrp"


def test_overrides_reach_into_lists_and_named_topologies():
    traffic = [{"from": "r1", "to": "r2", "rate": "1M"}]
    found = plan("traffic.0.rate=2M", "topology.links.2.cost=9", "topology=ring4", traffic=traffic)
    assert found.flows[0].rate == 2e6
    assert [one.cost for one in found.router["r3"].config.interfaces] == [None, None, 9]
    dotted = plan('routers."a.b".start=3s', topology={"routers": ["a.b"]})
    assert dotted.routers[0].start == 3


def test_secrets_reach_the_router_and_nothing_else():
    found = plans(family="ipv4", sweep={"settings.ospf.keys.0.secret": ["hunter2", "hunter3"]})
    assert found[0].routers[0].config.settings["ospf"]["keys"] == [{"secret": "hunter2"}]
    assert found[0].swept != found[1].swept
    assert "hunter" not in repr(found) + json.dumps(found[0].resolved)


def test_particular_values_win_over_defaults():
    link = {"ends": ["a", "b"], "loss": {"a": "3%"}, "settings": {"b": {"ospf": {"hello": "3s"}}}}
    found = plan(
        topology={"routers": ["a", "b"], "links": [link], "link_defaults": {"loss": "1%", "rate": "1M"}},
        link_defaults={"loss": "2%", "queue": {"unit": "bytes"}, "settings": {"ospf": {"hello": "2s"}}},
        settings={"ospf": {"hello": "5s", "dead": "50s"}},
        routers={"a": {"settings": {"ospf": {"dead": "60s"}, "bfd": None}, "priority": 9}},
    )
    a, b = (router.config for router in found.routers)
    assert [port.egress for port in found.links[0].ports] == [Impairment(1e6, 0.03), Impairment(1e6, 0.02)]
    assert found.links[0].queue == Queue(100 * 1514, "bytes")
    assert [config.interfaces[1].settings["ospf"]["hello"] for config in (a, b)] == ["2s", "3s"]
    assert a.settings == {"ospf": {"hello": "5s", "dead": "60s"}, "bfd": {}}
    assert (a.interfaces[1].priority, b.interfaces[1].priority, a.interfaces[1].speed) == (9, 1, 1e6)


def test_a_default_that_no_link_takes_is_warned_of():
    topology = {"routers": ["a", "b"], "links": [{"ends": ["a", "b"], "loss": "1%"}]}
    assert "has no effect" in plan(topology=topology, link_defaults={"loss": "2%"}).warnings[0]


def test_lans_and_nbma():
    assert plan(topology=LAN).routers[0].config.interfaces[1].network == "broadcast"
    nbma = plan(topology=LAN, link_defaults={"network": "nbma"})
    others = tuple(port.link_local for port in nbma.links[0].ports[1:])
    assert nbma.links[0].lan and nbma.routers[0].config.interfaces[1].neighbors == others


def test_loopback_area():
    found = plan_of("areas4").router
    assert [found[name].config.interfaces[0].area for name in ("node_7", "node_1", "node_12")] == [0, 2, 1]


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_a_large_lab_has_private_addresses_that_never_overlap(family):
    found = plan(
        topology="random300",
        family=family,
        probes=[{"from": "all", "to": "first"}],
        router_defaults={"externals": 2},
    )
    stations = [router.station for router in found.routers]
    ports = [*found.port.values(), *(port for one in stations for port in (one.gateway, one.port))]
    for key in ("index", "mac", "address", *(["link_local"] if family == "ipv6" else [])):
        assert len({getattr(port, key) for port in ports}) == len(ports)
    prefixes = [link.ports[0].address.prefix for link in found.links]
    prefixes += [one.port.address.prefix for one in stations]
    prefixes += [router.loopback for router in found.routers]
    prefixes += [one.prefix for router in found.routers for one in router.config.externals]
    networks = sorted(ipaddress.ip_network(str(prefix)) for prefix in prefixes)
    assert len(networks) == 600 + 4 * 300 and all(network.is_private for network in networks)
    assert not any(a.overlaps(b) for a, b in pairwise(networks))


def test_the_ipv4_ranges_hold_the_limits():
    def last(use, count):
        return ipaddress.ip_network(str(addressing.prefix(use, "ipv4", count)))

    assert (
        last("link", limits.LINKS)
        < last("station", 0)
        < last("station", limits.ROUTERS)
        < last("loopback", 0)
    )
    assert last("external", limits.EXTERNALS).is_private


def test_each_router_sends_to_the_farthest_and_the_last_starts_late():
    found = plan(
        topology="line5",
        traffic=[{"from": "all", "to": "farthest", "rate": "1M"}],
        router_defaults={"start": "10s"},
        routers={"last": {"start": "20s"}},
    )
    assert [flow.target for flow in found.flows] == ["r5", "r5", "r5", "r1", "r1"]
    assert [router.start for router in found.routers] == [10, 10, 10, 10, 20]
    gateway = found.routers[0].config.interfaces[-1]
    assert (gateway.name, gateway.passive) == (found.routers[0].station.gateway.name, True)


def test_a_real_name_wins_over_a_selector():
    found = plan(topology={"routers": ["last", "b"]}, routers={"last": {"start": "1s"}})
    assert [router.start for router in found.routers] == [1, 0]


def test_only_routers_with_flows_have_stations():
    found = plan(probes=[{"from": "r1", "to": "r3", "interval": "5ms"}])
    assert [router.station is not None for router in found.routers] == [True, False, True]
    assert found.flows[0].probe and found.flows[0].interval == 0.005


def test_every_is_spelled_out_without_drift():
    found = plan(
        events=[{"at": "0.1s", "every": "0.1s", "until": "0.3s", "router": ["r1", "r3"], "do": "restart"}]
    )
    assert found.events == tuple(
        RouterEvent(at, "restart", name) for at in (0.1, 0.2, 0.3) for name in ("r1", "r3")
    )
    endless = plan(events=[{"at": "20s", "every": "20s", "router": "r1", "do": "restart"}])
    assert [event.at for event in endless.events] == [20, 40]


def test_ends_name_all_parallel_links_and_a_name_picks_one():
    found = plan(
        topology="pair2",
        events=[{"at": "1s", "link": ["r2", "r1"], "do": "down"}, {"at": "2s", "link": "lower", "do": "up"}],
    )
    assert [(event.target, event.links) for event in found.events] == [("r1-r2", (0, 1)), ("lower", (1,))]
    assert not found.warnings
    assert "changes nothing" in plan(events=[{"at": "1s", "link": "r1-r2", "do": "up"}]).warnings[0]


def test_set_builds_on_earlier_values_in_order_of_time():
    link = {"link": ["r1", "r2"], "do": "set"}
    found = plan(
        link_defaults={"rate": "1M"},
        events=[{"at": "9s", "rate": "none", **link}, {"at": "5s", "loss": {"r1": "5%"}, **link}],
    )
    near, far = (port.index for port in found.links[0].ports)
    assert found.events[0].egress == {near: Impairment(1e6, 0.05)}
    assert found.events[1].egress == {near: Impairment(None, 0.05), far: Impairment()}
    live = plan_event(found, {"delay": "1ms", **link}, 6)
    assert live.egress[near] == Impairment(1e6, 0.05, 0.001)
    assert plan_event(found, {"loss": "0%", **link}, 7, [live]).egress[near] == Impairment(1e6, 0, 0.001)


def test_a_mixed_lab_names_each_implementation():
    assert plan(routers={"r2": {"impl": "bird"}}).impl == "builtin+bird"


def test_defaults():
    assert (plan().quiet_window, plan(profile="fast").quiet_window, plan().seed) == (10, 3, 1)
    bare = plan_of("ring3")
    assert (bare.protocol, bare.profile, bare.duration, bare.family) == ("ospf", "fast", 30, "ipv6")
    assert ends(bare) == [["r1", "r2"], ["r2", "r3"], ["r3", "r1"]]
    late = plan_of({"routers": {"a": {"start": "40s", "externals": ["10.9.0.0/16"]}}})
    assert (late.duration, late.family) == (70, "ipv4")


def test_expectations():
    expect = {"convergence_s": ["> 200ms", "<=4.2"], "status": "ok", "loop_s": 0}
    above, below, status, loop = load_scenario(
        {"topology": "line2", "duration": "1s", "expect": expect}
    ).expect
    assert [(str(one), one.table) for one in (above, below, status, loop)] == [
        ("convergence_s > 0.2", "events"),
        ("convergence_s <= 4.2", "events"),
        ("status == ok", "runs"),
        ("loop_s == 0", "runs"),
    ]
    assert [below.holds(value) for value in (4.2, 4.3, None, float("nan"))] == [True, False, False, False]
    assert status.holds("ok") and not status.holds("unsettled")

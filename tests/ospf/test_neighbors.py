"""Hellos, elections, network types, mismatches and limits."""

from dataclasses import replace

import pytest

from routerd.core.address import is_multicast
from routerd.ospf import packet as wire
from tests.ospf.labs import (
    Tap,
    both_families,
    converged,
    engine,
    flood_as,
    is_right,
    lab,
    lsas,
    mismatches,
    notes,
    reaches_all,
    router_lsa,
    settle,
    states,
    stranger,
    with_ospf,
)
from tests.runs import run_scenario

FAST_BUT_AS_THE_RFC = {"immediate_hello": False}
THROTTLE = {"hold": "1s", "max": "1s"}


def roles(sim):
    """In the order of the routers' names."""
    return " ".join(sim.show(name, "interfaces")[1]["state"] for name in sim.nodes if sim.router(name))


@both_families
def test_a_lan_waits_for_the_dead_interval_and_then_elects(family):
    sim = lab(["a b c d"], family, "default")
    sim.run_until(39.9)
    assert roles(sim) == "Waiting Waiting Waiting Waiting" and states(sim, "a") == ["2-Way"] * 3
    settle(sim, 20)
    assert roles(sim) == "DROther DROther Backup DR"
    assert (states(sim, "a"), states(sim, "c")) == (["2-Way", "Full", "Full"], ["Full"] * 3)
    assert [len(lsa.body.routers) for lsa in lsas(sim, "a", "network", "d")] == [4]
    assert is_right(sim)


@both_families
@pytest.mark.parametrize("network", ["broadcast", "nbma"])
def test_priority_wins_the_backup_takes_over_and_nobody_is_unseated(family, network):
    link = {"ends": "a b c d", "network": network, "priority": {"a": 9, "b": 5, "c": 1, "d": 0}}
    sim = converged([link], family, ospf=FAST_BUT_AS_THE_RFC)
    assert roles(sim) == "DR Backup DROther DROther"
    sim.apply({"router": "a", "do": "fail"})
    settle(sim)
    assert roles(sim) == "DR Backup DROther" and is_right(sim)
    sim.apply({"router": "a", "do": "recover"})
    settle(sim)
    assert roles(sim) == "DROther DR Backup DROther" and is_right(sim)
    assert lsas(sim, "d", "network") == lsas(sim, "d", "network", "b")


def test_a_router_that_sees_the_backup_does_not_wait():
    sim = lab(["a b c"], routers={"a": {"start": "70s"}}, profile="default")
    sim.run_until(81)
    assert roles(sim) == "DROther Backup DR"


def test_a_lan_with_no_eligible_router_forms_no_adjacency():
    sim = lab([{"ends": "a b c", "priority": 0}])
    sim.run_until(10)
    assert states(sim, "a") == ["2-Way"] * 2 and not lsas(sim, "a", "network")


@both_families
def test_nbma_uses_unicast_alone_and_polls_a_dead_neighbor(family):
    sim = lab([{"ends": "a b c", "network": "nbma"}], family, ospf={"poll": "10s", "hello_jitter": 0})
    tap = Tap(sim)
    settle(sim)
    sim.apply({"router": "a", "do": "fail"})
    start = sim.now + 6
    sim.run_until(start + 30)
    assert not any(is_multicast(sent.packet.destination) for sent in tap.sent)
    receivers = [sent.receiver for sent in tap.of(wire.Hello, "c") if sent.at > start]
    assert (receivers.count("a"), receivers.count("b")) == (3, 30)


@both_families
def test_a_passive_interface_is_advertised_but_silent(family):
    sim = lab(["a b", {"ends": "b c", "passive": {"b": True}}], family)
    tap = Tap(sim)
    sim.run_until(10)
    assert not [sent for sent in tap.sent if (sent.sender, sent.receiver) == ("b", "c")]
    assert states(sim, "b") == ["Full"]
    assert sim.routes("a")[str(sim.plan.links[1].ports[0].address.prefix)] == ["b"]


def test_a_silent_neighbor_is_dropped_a_dead_interval_after_its_last_hello():
    sim = lab(["a b"], profile="default")
    tap = Tap(sim)
    settle(sim)
    sim.apply({"router": "b", "do": "fail"})
    sim.run_for(60)
    [lost] = notes(sim, "neighbor_down", "a")
    assert lost["reason"] == "dead timer"
    assert lost["at"] - tap.of(wire.Hello, "b")[-1].at == pytest.approx(40, abs=0.001)
    assert 9 <= min(tap.gaps(wire.Hello, "a")) < max(tap.gaps(wire.Hello, "a")) <= 10


def test_a_clean_stop_ends_the_adjacency_and_flushes_the_lsas_at_once():
    sim = converged(["a b", "b c"], routers={"a": {"externals": 3}})
    sim.apply({"router": "a", "do": "stop"})
    sim.run_for(0.01)
    assert not lsas(sim, "c", origin="a") and is_right(sim)


def test_a_router_that_changes_its_address_on_a_lan_stays_reachable():
    sim = converged(["a b c"])
    node = sim.nodes["a"]
    port = node.plan.ports[0]
    moved = port.address._replace(address=port.address.address[:3] + b"\x63")
    sim.wires[port.index].port = replace(port, address=moved)
    node.addresses.add(moved.address)
    node.router.interface_changed(sim.now, replace(node.interfaces[port.index], addresses=(moved,)))
    node.settle()
    sim.run_for(10)
    assert [hop.gateway for hop in sim.fib("b")[node.plan.loopback]] == [moved.address]


def key(secret, algorithm="md5", **more):
    return with_ospf(keys=[{"secret": secret, "algorithm": algorithm} | more])


@pytest.mark.parametrize(
    ("family", "link", "a", "b", "reason"),
    [
        ("ipv4", {"mtu": {"a": 1400}}, {}, {}, "mtu mismatch at a eth0: ours 1400, theirs 1500"),
        ("ipv6", {"mtu": {"b": 9000}}, {}, {}, "mtu mismatch at a eth0: ours 1500, theirs 9000"),
        ("ipv6", {}, with_ospf(hello="2s"), {}, "hello mismatch at a eth0: ours 2, theirs 1"),
        ("ipv4", {}, with_ospf(dead="5s"), {}, "dead mismatch at a eth0: ours 5, theirs 4"),
        ("ipv6", {"area": {"a": 1}}, {}, {}, "area mismatch at a eth0: ours 0.0.0.1, theirs 0.0.0.0"),
        (
            "ipv6",
            {"area": 1},
            with_ospf(areas=[{"id": 1, "type": "stub"}]),
            {},
            "a eth0: ours stub, theirs normal",
        ),
        ("ipv4", {}, key("sesame"), {}, "authentication mismatch at a eth0: ours cryptographic, theirs none"),
        ("ipv4", {}, key("sesame"), key("sesame", id=2), "key mismatch at a eth0: ours key 1, theirs key 2"),
        ("ipv4", {}, key("sesame"), key("sesame2"), "key mismatch at a eth0"),
        ("ipv4", {}, key("sesame"), key("sesame", "hmac-sha-1"), "key mismatch at a eth0"),
        ("ipv4", {}, key("sesame", "simple"), key("sesame2", "simple"), "key mismatch at a eth0"),
    ],
)
def test_a_mismatch_is_named_in_the_result_and_no_key_is(tmp_path, family, link, a, b, reason):
    topology = {"routers": {"a": a, "b": b}, "links": [{"ends": ["a", "b"]} | link]}
    scenario = {
        "topology": topology,
        "protocol": "ospf",
        "family": family,
        "profile": "fast",
        "duration": "8s",
    }
    [record] = run_scenario(scenario, tmp_path, "sim")
    assert record.row["status"] == "unsettled" and reason in record.row["reason"]
    assert not any(b"sesame" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_ignore_mtu_lets_the_adjacency_form():
    sim = converged([{"ends": "a b", "mtu": {"a": 1400}}], ospf={"ignore_mtu": True})
    assert states(sim, "a") == ["Full"] and not mismatches(sim)


def test_neighbors_beyond_the_limit_are_refused_and_named():
    sim = lab(["a b c d"], routers={"a": with_ospf(max_neighbors=2)})
    sim.run_until(10)
    assert len(states(sim, "a")) == 2 and mismatches(sim) == {("a", "max_neighbors")}


@pytest.mark.parametrize("arrival", ["exchange", "flooding"])
def test_lsas_beyond_the_limit_are_refused_and_named(arrival):
    routers = {"a": {"externals": 30 if arrival == "exchange" else 0}, "b": with_ospf(max_lsas=10)}
    sim = lab(["a b"], routers=routers)
    sim.run_until(5)
    flood_as(sim, "a", "b", *(stranger(sim, number) for number in range(30 * (arrival == "flooding"))))
    sim.run_for(5)
    assert len(engine(sim, "b").database) == 10 and mismatches(sim) == {("b", "max_lsas")}
    assert states(sim, "b") == ["Full"] and reaches_all(sim)


def test_an_lsa_may_be_longer_than_the_mtu():
    sim = lab([{"ends": "a b", "mtu": 576}] * 25, ospf={"lsa_throttle": THROTTLE})
    sim.run_until(1.5)
    assert router_lsa(sim, "b", "a").length > 576 and is_right(sim)

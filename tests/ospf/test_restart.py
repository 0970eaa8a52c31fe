"""Graceful restart, as restarter and as helper."""

import pytest

from routerd.ospf import packet as wire
from tests.ospf.labs import (
    SLOW_HELLOS,
    Tap,
    both_families,
    converged,
    is_right,
    line,
    lsas,
    notes,
    settle,
    with_ospf,
)

GRACEFUL = {"graceful_restart": {"enabled": True, "period": "60s"}}


def restart(sim, name, wait=25):
    """Gives the routers whose forwarding tables changed."""
    start = sim.now
    sim.apply({"router": name, "do": "restart"})
    sim.run_for(wait)
    return {note["router"] for note in notes(sim, "computed", since=start)}


def outcomes(sim, kind, name):
    return [note["outcome"] for note in notes(sim, kind, name) if note["phase"] == "ended"]


@both_families
@pytest.mark.parametrize("profile", ["default", "fast"])
@pytest.mark.parametrize(("enabled", "helper"), [(True, True), (False, True), (True, False)])
def test_no_route_changes_unless_it_is_off_or_nobody_helps(family, profile, enabled, helper):
    ospf = {"graceful_restart": {"enabled": enabled, "helper": helper}}
    sim = converged(line(0, 0), family, profile, ospf=ospf, routers={"b": {"externals": 2}})
    assert bool(restart(sim, "b")) != (enabled and helper)
    assert (outcomes(sim, "graceful_restart", "b") == ["completed"]) == (enabled and helper)
    settle(sim)
    assert is_right(sim) and not lsas(sim, "a", "grace" if family == "ipv6" else "opaque-link")


@both_families
@pytest.mark.parametrize("network", ["broadcast", "nbma"])
@pytest.mark.parametrize("name", ["a", "c", "d"], ids=["other", "backup", "dr"])
def test_on_a_lan_no_route_and_no_role_changes(family, network, name):
    sim = converged(
        [{"ends": "a b c d", "network": network}], family, ospf=GRACEFUL | {"immediate_hello": False}
    )
    before = [sim.show(each, "interfaces") for each in sim.nodes]
    assert not restart(sim, name, 6)
    assert [sim.show(each, "interfaces") for each in sim.nodes] == before
    assert outcomes(sim, "graceful_restart", name) == ["completed"]
    assert outcomes(sim, "graceful_helper", None) == ["restart ended"] * 3


@both_families
def test_a_border_router_sends_no_summary_of_a_half_learnt_network(family):
    links = [{"ends": "a b", "area": 1}, "b c", {"ends": "b d", "delay": "20ms"}, "c d"]
    throttle = {"lsa_throttle": {"hold": "2s", "max": "2s"}}
    sim = converged(links, family, ospf=GRACEFUL | throttle, link_defaults={"cost": 1})
    start = sim.now
    assert not restart(sim, "b", 5)
    assert not notes(sim, "spf", "a", since=start)


@both_families
def test_the_end_of_a_virtual_link_restarts_unnoticed(family):
    ends = {
        name: {"router_id": own} | with_ospf(virtual_links=[{"area": 1, "neighbor": far}])
        for name, own, far in (("b", 2, 4), ("d", 4, 2))
    }
    sim = converged(line(0, 1, 1, 2), family, ospf=GRACEFUL, routers=ends)
    assert not restart(sim, "d", 6) and not restart(sim, "b", 6)


def test_every_lsa_is_still_refreshed_afterwards():
    sim = converged(line(1, 0), ospf=GRACEFUL | SLOW_HELLOS)
    assert not restart(sim, "b", 4000)


def test_bfd_does_not_end_it():
    sim = converged(line(0, 0), ospf=GRACEFUL, settings={"bfd": {"interval": "200ms"}})
    assert not restart(sim, "b", 5)


def test_a_lost_grace_lsa_is_sent_again_before_the_router_goes():
    sim = converged(line(0, 0), profile="default", ospf=GRACEFUL)
    start = sim.now
    Tap(sim, lambda sent: sent.is_a(wire.Update) and sent.at == start)
    assert not restart(sim, "b")


def test_a_router_whose_neighbors_never_answer_goes_after_three_seconds():
    sim = converged(line(0), profile="default", ospf=GRACEFUL)
    Tap(sim, lambda sent: True)
    old = sim.router("b")
    sim.apply({"router": "b", "do": "restart"})
    assert sim.wait(lambda: sim.router("b") is not old, 5, step=0.01) == pytest.approx(3, abs=0.02)


def stalled_restart(**graceful):
    """b has asked for help, and is not heard again."""
    sim = converged(
        ["a b", "a c", "c d"], ospf={"graceful_restart": {"enabled": True, "period": "20s"} | graceful}
    )
    old = sim.router("b")
    Tap(sim, lambda sent: "b" in (sent.sender, sent.receiver) and sim.router("b") is not old)
    assert not restart(sim, "b", 10)
    return sim


def test_both_sides_give_up_when_the_grace_period_ends():
    sim = stalled_restart()
    sim.run_for(8.5)
    assert "b" in sim.loopback_routes()["c"] and sim.loopback_routes()["b"]
    sim.run_for(2)
    assert "b" not in sim.loopback_routes()["c"] and not sim.loopback_routes()["b"]
    assert (
        outcomes(sim, "graceful_helper", "a")
        == outcomes(sim, "graceful_restart", "b")
        == ["grace period expired"]
    )


@pytest.mark.parametrize("strict", [True, False])
def test_a_change_of_topology_ends_the_help(strict):
    sim = stalled_restart(strict_lsa_checking=strict)
    sim.apply({"link": ["c", "d"], "do": "down"})
    sim.run_for(0.1)
    assert outcomes(sim, "graceful_helper", "a") == ["topology changed"] * strict
    assert ("b" in sim.loopback_routes()["c"]) != strict


def test_the_restarter_gives_up_when_it_loses_a_link():
    sim = stalled_restart()
    sim.apply({"link": ["a", "b"], "do": "down"})
    sim.run_for(0.01)
    assert outcomes(sim, "graceful_restart", "b") == ["interface down"] and is_right(sim)

"""Refresh, MaxAge, and taking back one's own LSAs."""

import pytest

from routerd.ospf import packet as wire
from routerd.ospf.lsa import MAX_AGE
from tests.ospf.labs import (
    SLOW_HELLOS,
    Tap,
    both_families,
    converged,
    counter,
    engine,
    flood_as,
    is_right,
    line,
    lsas,
    notes,
    reissued,
    router_lsa,
    settle,
    stranger,
)


@both_families
def test_lsas_are_refreshed_every_half_hour_with_no_computation(family):
    sim = converged(line(0, 1), family, ospf=SLOW_HELLOS, routers={"a": {"externals": 1}})
    first, start = {lsa.key: lsa.sequence for lsa in lsas(sim, "c")}, sim.now
    for at, refreshes in ((1799, 0), (1801, 1), (5401, 3)):
        sim.run_until(at)
        assert {lsa.key: lsa.sequence - refreshes for lsa in lsas(sim, "c")} == first
    assert not notes(sim, "spf", since=start)


@both_families
def test_a_dead_routers_lsas_stay_for_an_hour_and_are_then_removed(family):
    sim = converged(line(0, 0), family, ospf=SLOW_HELLOS, routers={"a": {"externals": 1}})
    dead = router_lsa(sim, "c", "a").router
    sim.apply({"router": "a", "do": "fail"})
    sim.run_until(3590)
    assert lsas(sim, "c", "external")
    sim.run_until(3605)
    assert not [lsa for name in "bc" for _, lsa in engine(sim, name).database if lsa.router == dead]


def test_an_lsa_that_its_own_flush_overtook_does_not_stay():
    sim = converged(line(0))
    flood_as(sim, "a", "b", stranger(sim, age=MAX_AGE))
    sim.run_for(1.9)
    flood_as(sim, "a", "b", stranger(sim))
    sim.run_for(8)
    assert not any(engine(sim, name).database.external.lsas for name in "ab")


def test_a_flushed_lsa_is_kept_until_it_is_acknowledged():
    sim = converged(line(0, 0))
    lsa = stranger(sim)
    flood_as(sim, "a", "b", lsa)
    sim.run_for(1)
    Tap(sim, lambda sent: sent.is_a(wire.Acknowledgement))
    flood_as(sim, "a", "b", stranger(sim, age=MAX_AGE))
    sim.run_for(5)
    assert engine(sim, "b").database.external.lsas[lsa.key].flushed
    sim.tamper = None
    sim.run_for(3)
    assert not engine(sim, "b").database.external.lsas


@both_families
def test_an_lsa_in_our_name_that_we_do_not_want_is_flushed(family):
    sim = converged(line(0, 0), family, routers={"a": {"externals": 1}})
    [genuine] = lsas(sim, "b", "external")
    forged = reissued(genuine, 5)
    forged.key = (genuine.type, genuine.id + 8, genuine.router)
    flood_as(sim, "c", "b", reissued(forged, 5))
    assert len(lsas(sim, "b", "external")) == 2
    settle(sim)
    assert lsas(sim, "b", "external") == [genuine]


def test_a_network_lsa_for_our_address_under_another_router_id_is_flushed():
    sim = converged([{"ends": "a b", "network": "broadcast"}, "a c"])
    [genuine] = lsas(sim, "a", "network", "b")
    earlier = reissued(genuine, 5)
    earlier.key = (genuine.type, genuine.id, 77)
    flood_as(sim, "c", "a", reissued(earlier, 5))
    assert len(lsas(sim, "a", "network")) == 2
    settle(sim)
    assert lsas(sim, "a", "network") == [genuine]


@both_families
@pytest.mark.parametrize("pause", [0, 0.3, 0.9])
def test_a_restarted_router_gets_its_routes_back_despite_min_ls_arrival(family, pause):
    """Its neighbour still holds the flushed LSAs, and answers its first new ones with them."""
    ospf = {"min_ls_arrival": "1s", "retransmit": "5s"}
    sim = converged(line(0, 0), family, ospf=ospf, routers={"a": {"externals": 2}})
    before = [sim.fib(name) for name in "abc"]
    sim.apply({"router": "a", "do": "stop"})
    sim.run_for(pause)
    sim.apply({"router": "a", "do": "start"})
    sim.run_for(0.1)
    sim.wait(lambda: [sim.fib(name) for name in "abc"] == before, within=5.2)
    settle(sim)
    assert [sim.fib(name) for name in "abc"] == before and not counter(sim, "a", "dropped.min_ls_arrival")


def test_min_ls_arrival_does_not_hide_a_flush_of_our_own_lsa():
    sim = converged(line(0), ospf={"min_ls_arrival": "1s", "lsa_throttle": {"start": "500ms"}})
    own = router_lsa(sim, "a", "a")
    flood_as(sim, "b", "a", reissued(own, 5))
    flood_as(sim, "b", "a", reissued(own, 9, age=MAX_AGE))
    settle(sim)
    assert router_lsa(sim, "b", "a").sequence == 10 and is_right(sim)


def test_a_flush_that_a_whole_restart_overtakes_is_mended_only_by_the_refresh():
    """RFC 2328 13.3 (1c): b takes it for a's latest word, and so does not tell a."""
    sim = converged(line(0), ospf=SLOW_HELLOS, routers={"a": {"externals": 1}})
    [external] = lsas(sim, "a", "external")
    flood_as(sim, "a", "b", external.at_max_age(sim.now))
    sim.run_until(1799)
    assert not lsas(sim, "b", "external")
    sim.run_until(1801)
    assert lsas(sim, "b", "external")


def test_two_routers_with_one_id_fight_no_faster_than_once_a_second():
    sim = converged(line(0))
    before = counter(sim, "a", "originated_lsas")
    for step in range(1, 51):
        flood_as(sim, "b", "a", reissued(router_lsa(sim, "b", "a"), 10 * step))
        sim.run_for(0.1)
    assert 3 <= counter(sim, "a", "originated_lsas") - before <= 6

"""Worked examples from lecture notes on link-state routing."""

import pytest

from routerd.ospf import packet as wire
from routerd.ospf.lsa import INITIAL_SEQUENCE, MAX_SEQUENCE
from tests.ospf.labs import (
    Tap,
    both_families,
    converged,
    databases_agree,
    flood_as,
    is_right,
    loopback,
    lsas,
    metric,
    reaches_all,
    reissued,
    router_lsa,
    settle,
    with_ospf,
)

pytestmark = both_families

FIVE = ["A B", "B C", "A D", "B E", "C E", "D E"]
SIX = {"A B": 4, "A E": 5, "B C": 2, "B F": 6, "C D": 3, "C E": 1, "D F": 7, "E F": 8}


def change(sim, link, action):
    sim.apply({"link": link.split(), "do": action})
    sim.run_for(6)


def links_known(sim, name):
    """As in the notes' tables: each direction of each link that is up."""
    names = {node.plan.config.router_id: other for other, node in sim.nodes.items()}
    found = lsas(sim, name, "router")
    return {names[lsa.router] + names[link.id] for lsa in found for link in lsa.body.links if link.kind == 1}


def test_maps_that_drift_apart_in_a_split_network_agree_once_it_is_joined(family):
    sim = converged(FIVE, family)
    for link in ("A B", "D E", "B C"):
        change(sim, link, "down")
    whole = {"AD", "DA", "BE", "EB", "CE", "EC"}
    assert links_known(sim, "A") == links_known(sim, "D") == whole | {"ED", "BC", "CB"}
    assert links_known(sim, "B") == links_known(sim, "C") == whole | {"DE"}
    assert is_right(sim)
    change(sim, "A B", "up")
    assert [links_known(sim, name) for name in "ABCDE"] == [whole | {"AB", "BA"}] * 5
    assert databases_agree(sim) and is_right(sim)


def test_a_restarted_router_goes_one_past_its_stale_sequence_number(family):
    sim = converged(FIVE, family, "default")
    for action in ("down", "up") * 3:
        change(sim, "A B", action)
    settle(sim)
    stale = router_lsa(sim, "C", "A").sequence
    for event in (
        {"router": "A", "do": "fail"},
        {"link": ["A", "D"], "do": "down"},
        {"router": "A", "do": "recover"},
    ):
        sim.apply(event)
    sim.run_for(0)
    assert router_lsa(sim, "A", "A").sequence == INITIAL_SEQUENCE
    settle(sim)
    assert router_lsa(sim, "C", "A").sequence == stale + 1
    assert "AD" not in links_known(sim, "C") and is_right(sim)


def three_areas(family, ospf=None, **routers):
    """The notes' areas A (1), B (the backbone) and C (2)."""
    areas = {
        0: ["BB0 BB1", "BB0 AB2", "AB2 AB4", "AB4 BC3", "BC3 BC1", "BC1 BB1"],
        1: ["AB2 A1", "A1 A3", "A3 AB4"],
        2: ["BC1 C2", "C2 C4", "C4 BC3"],
    }
    links = [{"ends": ends, "area": area, "cost": 1} for area, members in areas.items() for ends in members]
    return converged(links, family, ospf=ospf, routers=routers)


@pytest.mark.parametrize("virtual", [True, False])
def test_a_virtual_link_heals_a_partitioned_backbone(family, virtual):
    ends = {
        name: {"router_id": own} | with_ospf(virtual_links=[{"area": 2, "neighbor": far}] * virtual)
        for name, own, far in (("BC1", 1, 3), ("BC3", 3, 1))
    }
    sim = three_areas(family, **ends)
    change(sim, "BB0 AB2", "down")
    change(sim, "BC3 BC1", "down")
    assert reaches_all(sim) == virtual
    assert metric(sim, "BC1", loopback(sim, "BC3")) == (3 if virtual else None)  # c1 + c2 + c3
    assert metric(sim, "BB0", loopback(sim, "A3")) == (7 if virtual else None)


def test_each_border_router_of_a_partitioned_area_summarises_only_what_it_reaches(family):
    sim = three_areas(family)
    change(sim, "A1 A3", "down")
    for border, inside in (("AB2", "A1"), ("AB4", "A3")):
        summaries = lsas(sim, "BB0", "summary" if family == "ipv4" else "inter-area-prefix", border)
        prefixes = {str(lsa.body.prefix) for lsa in summaries}
        assert [name for name in ("A1", "A3") if loopback(sim, name) in prefixes] == [inside]
    assert reaches_all(sim)
    assert sim.loopback_routes()["AB2"]["A3"] == ["AB4"]


def test_a_stub_area_has_a_default_route_to_the_nearest_border_in_place_of_externals(family):
    sim = three_areas(family, {"areas": [{"id": 1, "type": "stub"}]}, BB0={"externals": 5})
    default = "0.0.0.0/0" if family == "ipv4" else "::/0"
    assert [len(lsas(sim, name, "external")) for name in ("A1", "A3", "AB2", "C2")] == [0, 0, 5, 5]
    assert [sim.routes(name).get(default) for name in ("A1", "A3", "C2")] == [["AB2"], ["AB4"], None]


def test_a_late_older_lsa_does_not_win(family):
    sim = converged([{"ends": ends, "cost": cost} for ends, cost in SIX.items()], family)
    costs = {name: metric(sim, "A", loopback(sim, name)) for name in "BCDEF"}
    assert costs == {"B": 4, "C": 6, "D": 9, "E": 5, "F": 10}
    older = router_lsa(sim, "A", "C")
    change(sim, "C D", "down")
    newer, tap = router_lsa(sim, "A", "C"), Tap(sim)
    flood_as(sim, "B", "A", older)
    sim.run_for(2)
    assert router_lsa(sim, "A", "C") is newer and metric(sim, "A", loopback(sim, "D")) == 17
    answers = [(sent.receiver, header.sequence) for sent in tap.of(wire.Update) for header in sent.headers]
    assert answers == [("B", newer.sequence)]


@pytest.mark.parametrize(("alive", "winner"), [(True, 45), (False, 44)])
def test_the_arpanets_three_copies_do_not_chase_each_other(family, alive, winner):
    sim = converged(FIVE, family)
    original = router_lsa(sim, "B", "A")
    if not alive:
        sim.apply({"router": "A", "do": "fail"})
    for _ in range(3):
        for sequence, link in ((8, "B C"), (40, "C E"), (44, "E B")):
            flood_as(sim, *link.split(), reissued(original, sequence))
    settle(sim)
    assert {router_lsa(sim, name, "A").sequence for name in "BCDE"} == {winner}
    tap = Tap(sim)
    sim.run_for(10)
    assert not tap.of(wire.Update) and is_right(sim)


@pytest.mark.parametrize("profile", ["default", "fast"])
@pytest.mark.parametrize("injected", [MAX_SEQUENCE - 1, MAX_SEQUENCE])
def test_the_highest_sequence_number_is_flushed_and_the_count_starts_again(family, profile, injected):
    sim = converged(FIVE, family, profile)
    tap = Tap(sim)
    flood_as(sim, "C", "B", reissued(router_lsa(sim, "B", "A"), injected))
    sim.run_for(10)
    if injected < MAX_SEQUENCE:
        assert router_lsa(sim, "C", "A").sequence == MAX_SEQUENCE
        change(sim, "A D", "down")
    settle(sim)
    assert {router_lsa(sim, name, "A").sequence for name in "ABCDE"} == {INITIAL_SEQUENCE}
    flushed = {
        header.sequence for sent in tap.of(wire.Update, "A") for header in sent.headers if header.flushed
    }
    assert flushed == {MAX_SEQUENCE} and is_right(sim)

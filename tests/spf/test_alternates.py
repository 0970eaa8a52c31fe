"""Loop-free alternates. The computation is a second away, so whatever changes at once is the repair."""

from random import Random

import pytest

from routerd.ospf.lsa_body import ExternalBody
from tests.spf.domain import Domain, Link, point_to_point, random_domain
from tests.spf.oracle import Oracle
from tests.support import seeds

SLOW = {"schedule": "hold", "delay": 1.0}
FIGURE_1 = [(1, 2, 5), (2, 4, 4), (1, 3, 8), (3, 4, 3)]  # of RFC 5286: S, E, N_1 and D are 1 to 4


def cut(node, link):
    link.up = False
    node.sense(link)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("loss", ["carrier", "neighbor"])
@pytest.mark.parametrize(("lfa", "at_once"), [(True, [3]), (False, [2])])
def test_the_alternate_is_used_before_any_computation(version, loss, lfa, at_once):
    domain = point_to_point(version, *FIGURE_1)
    external = domain.prefix(210)
    domain.externals[4, external] = ExternalBody(external, 1)
    node = domain.start(lfa=lfa, **SLOW).nodes[1]
    if loss == "carrier":
        cut(node, domain.links[0])
    else:
        node.routing.neighbor_down(domain.links[0].number, 2)
    assert node.next_routers(domain.loopback(4)) == node.next_routers(external) == at_once
    assert bool(node.notes("repair")) == lfa
    node.run_for(1)
    assert node.next_routers(domain.loopback(4)) == [3]


def test_the_alternate_is_used_though_the_far_ends_lsa_came_first():
    domain = point_to_point(3, *FIGURE_1).start(lfa=True, **SLOW)
    node, link = domain.nodes[1], domain.links[0]
    link.up = False
    for area, lsa in domain.originate():
        if lsa.router == 2:
            node.hear(area, lsa)
    node.routing.neighbor_down(link.number, 2)
    assert node.next_routers(domain.loopback(4)) == [3]


@pytest.mark.parametrize(("cost", "alternates"), [(16, 1), (17, 0)])
def test_a_neighbor_that_might_send_it_back_is_no_alternate(cost, alternates):
    domain = point_to_point(3, *FIGURE_1[:3], (3, 4, cost)).start(lfa=True)
    rows = domain.nodes[1].routing.show("alternates")
    assert sum(row["prefix"] == str(domain.loopback(4)) for row in rows) == alternates


@pytest.mark.parametrize("end", [1, 3])
def test_a_link_that_is_costed_out_is_no_alternate(end):
    domain = point_to_point(3, *FIGURE_1)
    domain.links[2].costs[end] = 0xFFFF
    node = domain.start(lfa=True, **SLOW).nodes[1]
    cut(node, domain.links[0])
    assert node.next_routers(domain.loopback(4)) == [2]


def test_one_that_avoids_the_next_router_beats_a_cheaper_one_then_the_cheaper_serves():
    domain = point_to_point(3, *FIGURE_1, (1, 5, 5), (5, 2, 1))
    node = domain.start(lfa=True, **SLOW).nodes[1]
    cut(node, domain.links[0])
    assert node.next_routers(domain.loopback(4)) == [3]
    cut(node, domain.links[2])
    assert node.next_routers(domain.loopback(4)) == [5]


def test_an_alternate_must_avoid_the_lan_that_fails():
    domain = Domain(2, [Link({1: 1, 2: 1, 3: 1}, lan=True), Link({1: 5, 3: 5})])
    domain.stubs = {(router, domain.loopback(router)): (0, 0) for router in (2, 3)}
    rows = domain.start(lfa=True).nodes[1].routing.show("alternates")
    assert [row["prefix"] for row in rows if row["prefix"].startswith("10.200")] == [str(domain.loopback(3))]


def test_equal_cost_paths_protect_each_other_and_a_short_flap_is_undone():
    domain = point_to_point(3, (1, 2, 1), (1, 3, 1), (2, 4, 1), (3, 4, 1))
    node = domain.start(lfa=True, **SLOW).nodes[1]
    cut(node, domain.links[0])
    assert node.next_routers(domain.loopback(4)) == [3]
    domain.links[0].up = True
    node.sense(domain.links[0])
    node.run_for(1)
    assert node.next_routers(domain.loopback(4)) == [2, 3]


def test_alternates_wait_for_lfa_delay_and_outlive_a_change_of_prefixes():
    domain = point_to_point(3, *FIGURE_1).start(lfa=True, lfa_delay=5)
    node = domain.nodes[1]

    def protected_after(seconds):
        for item in domain.originate():
            node.hear(*item)
        node.run_for(seconds)
        return {row["prefix"] for row in node.routing.show("alternates")}

    before = protected_after(0)
    domain.stubs[4, domain.loopback(4)] = (0, 7)
    assert protected_after(0) == before - {str(domain.loopback(4))} != before
    domain.links[1].costs[2] = 3
    assert not protected_after(4.9)
    assert str(domain.loopback(4)) in protected_after(0.2)


@pytest.mark.parametrize("seed", seeds(10, 300))
def test_a_repair_is_made_exactly_where_a_neighbors_own_routes_avoid_the_failure(seed):
    """Judged by following the other routers' tables, which know nothing of the failure."""
    rng = Random(seed)
    domain = random_domain(rng, 2 + seed % 2, areas=0)
    domain.start(lfa=True, **SLOW)
    oracle, link = Oracle(domain), rng.choice(domain.links)
    root = rng.choice(list(link.costs))
    tables = {router: oracle.fib(router) for router in domain.routers}

    def delivers(hop, prefix):
        router = hop.gateway[-1]
        avoids = hop.interface != link.number and router != root
        return avoids and all(delivers(onward, prefix) for onward in tables[router].get(prefix, ()))

    own = [domain.hop(each, other) for each in domain.links_of(root) for other in each.costs if other != root]
    cut(domain.nodes[root], link)
    for prefix in {domain.loopback(router) for router in domain.routers if router != root}:
        before, after = tables[root][prefix], domain.nodes[root].fib()[prefix]
        if survivors := tuple(hop for hop in before if hop.interface != link.number):
            assert after == survivors
        elif any(delivers(hop, prefix) for hop in own):
            assert len(after) == 1 and delivers(after[0], prefix)
        else:
            assert after == before

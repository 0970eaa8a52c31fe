"""Single rules of the route computation."""

import pytest

from routerd.core.config import External
from routerd.core.messages import DISCARD, NextHop, RouteChange
from routerd.ospf import lsa_v3
from routerd.ospf.lsa import build_lsa
from routerd.ospf.lsa_body import (
    LS_INFINITY,
    NO_UNICAST,
    R_BIT,
    V6_BIT,
    ExternalBody,
    LinkBody,
    PrefixBody,
    PrefixEntry,
)
from routerd.ospf.routing.policy import AddressRange, AreaPolicy
from routerd.ospf.routing.table import Table
from tests.spf.domain import Domain, Link, point_to_point

both_versions = pytest.mark.parametrize("version", [2, 3])
TRIANGLE = [(1, 2, 1), (2, 3, 1), (1, 3, 5)]


def rewrite(domain, node, key, **changes):
    """Tell one router of another instance of an area 0 LSA."""
    node.hear(0, build_lsa(domain.version, key, 2, domain.flooded[0, key].body._replace(**changes), 0))
    node.run_for(1)


@pytest.fixture
def evaluated(monkeypatch):
    """The networks whose routes are computed."""
    prefixes, original = [], Table._intra_area
    monkeypatch.setattr(Table, "_intra_area", lambda table, p: prefixes.append(p) or original(table, p))
    return prefixes


@both_versions
@pytest.mark.parametrize(("on", "kind", "routes"), [(True, "incremental", 1), (False, "full", 19)])
def test_incremental_spf_visits_only_what_lies_behind_a_change(version, evaluated, on, kind, routes):
    domain = point_to_point(version, *((router, router + 1, 1) for router in range(1, 10)))
    domain.links[-1].numbered = False
    domain.stubs[1, domain.prefix(99)] = (0, 1)
    node = domain.start(incremental=on).nodes[1]
    evaluated.clear()
    domain.links[-1].costs[9] = 7
    node.hear(*domain.originate()[0])
    node.run_for(0)
    assert (node.notes("spf")[-1]["kind"], len(evaluated)) == (kind, routes)
    assert node.rows()[domain.loopback(10)]["metric"] == 15


@both_versions
@pytest.mark.parametrize(("on", "kind", "routes"), [(True, "partial", 1), (False, "full", 7)])
def test_partial_computation_visits_only_the_prefix_that_changed(version, evaluated, on, kind, routes):
    domain = point_to_point(version, *TRIANGLE).start(partial=on)
    node = domain.nodes[1]
    evaluated.clear()
    domain.stubs[3, domain.prefix(99)] = (0, 1)
    node.hear(*domain.originate()[0])
    node.run_for(0)
    assert (node.notes("spf")[-1]["kind"], len(evaluated)) == (kind, routes)
    assert node.next_routers(domain.prefix(99)) == [2]


def test_a_refresh_is_no_news():
    domain = point_to_point(2, *TRIANGLE).start()
    node = domain.nodes[1]
    node.context.outputs.clear()
    rewrite(domain, node, (1, 2, 2))
    assert node.context.outputs == []


@both_versions
def test_a_lost_neighbor_is_left_out_before_any_lsa_says_so(version):
    domain = point_to_point(version, (1, 2, 1), *TRIANGLE).start()
    node, (first, second, *_) = domain.nodes[1], domain.links
    assert node.fib()[domain.loopback(3)] == (domain.hop(first, 2), domain.hop(second, 2))
    node.routing.neighbor_down(first.number, 2)
    node.run_for(0)
    assert node.fib()[domain.loopback(3)] == (domain.hop(second, 2),)
    node.routing.interface_down(second.number)
    node.run_for(0)
    assert node.next_routers(domain.loopback(2)) == [3]


@both_versions
def test_a_neighbor_lost_on_a_lan_is_reached_through_another_until_it_returns(version):
    lan = Link({1: 1, 2: 1, 3: 1}, lan=True)
    domain = Domain(version, [lan])
    domain.stubs[2, domain.loopback(2)] = (0, 0)
    node = domain.start().nodes[1]
    node.routing.neighbor_down(lan.number, 2)
    node.run_for(0)
    assert node.next_routers(domain.loopback(2)) == [3]
    node.routing.neighbor_up(lan.number, 2, domain.gateway(lan, 2))
    node.run_for(0)
    assert node.next_routers(domain.loopback(2)) == [2]


def test_a_link_lsa_names_the_next_hop_on_a_lan():
    lan = Link({1: 1, 2: 1}, lan=True)
    domain = Domain(3, [lan])
    domain.stubs[2, domain.loopback(2)] = (0, 0)
    node, address = domain.start().nodes[1], b"\xfe\x80" + bytes(13) + b"\x77"
    lsa = build_lsa(3, (lsa_v3.LINK, lan.number, 2), 1, LinkBody(1, 0x13, address, ()), 0)
    node.database.install(node.database.store("link", lan.number), lsa)
    node.run_for(0)
    assert node.fib()[domain.loopback(2)] == (NextHop(lan.number, address),)


@pytest.mark.parametrize(
    ("options", "to_2", "to_3"), [(V6_BIT | R_BIT, [2], [2]), (V6_BIT, [2], [3]), (R_BIT, [], [3])]
)
def test_the_r_and_v6_bits(options, to_2, to_3):
    domain = point_to_point(3, *TRIANGLE).start()
    node = domain.nodes[1]
    rewrite(domain, node, (lsa_v3.ROUTER, 0, 2), options=options)
    assert [node.next_routers(domain.loopback(router)) for router in (2, 3)] == [to_2, to_3]


def test_router_lsas_of_one_router_are_read_as_one():
    domain = point_to_point(3, *TRIANGLE).start()
    node, key = domain.nodes[1], (lsa_v3.ROUTER, 0, 2)
    whole = domain.flooded[0, key].body
    rewrite(domain, node, key, links=whole.links[:1])
    assert node.next_routers(domain.loopback(3)) == [3]
    node.hear(0, build_lsa(3, (lsa_v3.ROUTER, 5, 2), 1, whole._replace(links=whole.links[1:], options=0), 0))
    node.run_for(0)
    assert node.next_routers(domain.loopback(3)) == [2]


def test_prefixes_that_are_not_for_unicast_or_not_the_senders_are_ignored():
    domain = point_to_point(3, *TRIANGLE).start()
    node, before = domain.nodes[1], dict(domain.nodes[1].fib())
    link_local = domain.prefix(1)._replace(network=b"\xfe\x80" + bytes(14))
    unfit = (PrefixEntry(domain.prefix(98), 1, NO_UNICAST), PrefixEntry(link_local))
    for ls_id, (owner, entries) in enumerate([(2, unfit), (3, (PrefixEntry(domain.prefix(99)),))], 7):
        node.hear(
            0, build_lsa(3, (lsa_v3.PREFIX, ls_id, 2), 1, PrefixBody(lsa_v3.ROUTER, 0, owner, entries), 0)
        )
    node.run_for(0)
    assert node.fib() == before


@both_versions
@pytest.mark.parametrize(
    ("near", "far", "winners"),
    [
        ((2, 10), (2, 9), [3]),  # type 2: the external metric decides
        ((2, 9), (2, 9), [2]),  # and then the way there
        ((2, 1), (1, 900), [3]),  # type 1 beats type 2
        ((1, 10), (1, 6), [2, 3]),  # type 1 adds the two
        ((1, LS_INFINITY), (2, 5), [3]),
    ],
)
def test_the_choice_among_externals(version, near, far, winners):
    domain = point_to_point(version, (1, 2, 1), (1, 3, 5))
    prefix = domain.prefix(210)
    for router, (kind, metric) in ((2, near), (3, far)):
        domain.externals[router, prefix] = ExternalBody(prefix, metric, kind)
    assert domain.start().nodes[1].next_routers(prefix) == winners


@both_versions
def test_a_boundary_router_inside_another_area_beats_a_nearer_one_in_the_backbone(version):
    domain = Domain(version, [Link({1: 1, 2: 1}), Link({1: 50, 3: 50}, area=1)])
    prefix = domain.prefix(210)
    domain.externals = {(router, prefix): ExternalBody(prefix, 1, 1) for router in (2, 3)}
    assert domain.start().nodes[1].next_routers(prefix) == [3]


@both_versions
def test_a_forwarding_address_is_followed_and_is_itself_the_next_hop_on_its_link(version):
    domain = point_to_point(version, (1, 2, 1), (1, 3, 1), (3, 4, 1))
    prefix, link = domain.prefix(210), domain.links[2]
    domain.externals[2, prefix] = ExternalBody(prefix, 1, 2, domain.address(link, 4), tag=7)
    nodes = domain.start().nodes
    assert nodes[1].next_routers(prefix) == [3]
    assert nodes[1].rows()[prefix]["tag"] == 7
    assert nodes[3].fib()[prefix] == (NextHop(link.number, domain.address(link, 4)),)
    assert prefix not in nodes[4].fib()
    link.up = False
    domain.settle()
    assert prefix not in nodes[1].fib()


def test_two_routers_that_announce_one_external_do_not_route_it_to_each_other():
    domain = point_to_point(3, (1, 2, 1))
    prefix = domain.prefix(210)
    domain.externals = {(router, prefix): ExternalBody(prefix, 1) for router in (1, 2)}
    assert prefix not in domain.start().fresh(1, externals=(External(prefix),)).fib()


@both_versions
@pytest.mark.parametrize(
    ("advertise", "cost", "metric"), [(True, None, 8), (True, 50, 51), (False, None, None)]
)
def test_a_range_stands_for_its_networks_while_one_is_reachable(version, advertise, cost, metric):
    domain = Domain(version, [Link({1: 1, 2: 1}), Link({2: 3, 3: 3}, 1), Link({3: 4, 4: 4}, 1)])
    whole = domain.prefix(1, 0, 16)
    domain.stubs[2, domain.loopback(2)] = (1, 0)
    domain.policies[1] = AreaPolicy(ranges=(AddressRange(whole, advertise, cost),))
    nodes = domain.start().nodes
    inside = {
        prefix: row["metric"] for prefix, row in nodes[1].rows().items() if whole.contains(prefix.network)
    }
    assert inside == ({whole: metric} if advertise else {})
    assert nodes[2].fib()[whole] == (DISCARD,)
    domain.links[1].up = False
    domain.settle()
    assert whole not in nodes[1].fib() | nodes[2].fib()


@both_versions
def test_the_backbones_ranges_are_ignored_in_a_transit_area(version):
    domain = Domain(version, [Link({1: 1, 2: 1}), Link({2: 1, 3: 1}, 1), Link({3: 1, 4: 1}, 1)])
    whole = domain.prefix(0, 0, 16)
    domain.policies[0] = AreaPolicy(ranges=(AddressRange(whole),))
    assert list(domain.start().nodes[3].fib()) == [whole]
    domain.virtual_links = [(2, 4, 1)]
    domain.flooded.clear()
    fib = domain.start().nodes[3].fib()
    assert domain.prefix_of(domain.links[0]) in fib and whole not in fib


@both_versions
def test_a_held_table_is_left_alone_until_it_is_released(version):
    domain = point_to_point(version, *TRIANGLE).start(lfa=True)
    node, gone = domain.nodes[1], domain.prefix(99)
    node.context.fib.inherit([*node.fib().items(), RouteChange(gone, (domain.hop(domain.links[0], 2),))])
    before = dict(node.fib())
    node.routing.hold()
    domain.links[0].up = False
    domain.settle()
    assert node.fib() == before
    node.routing.release()
    assert node.fib() == domain.fresh(1).fib() != before


def test_nothing_is_computed_after_stop():
    domain = point_to_point(3, *TRIANGLE).start(lfa=True)
    node = domain.nodes[1]
    before = dict(node.fib())
    node.routing.stop()
    domain.links[0].up = False
    domain.settle()
    assert node.fib() == before

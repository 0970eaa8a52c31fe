"""Areas, externals and opaque LSAs in whole routers. tests/spf has the computation's finer points."""

import pytest

from routebench.errors import InputError
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.messages import DISCARD
from routerd.core.settings import SettingError
from routerd.ospf.settings import MOST_INTERFACES, Settings, check_config
from tests.ospf.labs import (
    both_families,
    converged,
    flood_as,
    lab,
    line,
    loopback,
    lsas,
    metric,
    mismatches,
    reaches_all,
    settle,
    states,
    stranger,
    strangers,
    with_ospf,
)

DEFAULT = {"ipv4": "0.0.0.0/0", "ipv6": "::/0"}
OUTSIDE = {"ipv4": "192.168.0.0/24", "ipv6": "2001:db8::/48"}


@both_families
def test_summaries_carry_costs_across_areas_and_are_withdrawn(family):
    sim = converged(
        line(1, 0, 2), family, link_defaults={"cost": 5}, routers={"a": {"externals": [OUTSIDE[family]]}}
    )
    assert metric(sim, "d", loopback(sim, "a")) == 15 and sim.routes("d")[OUTSIDE[family]] == ["c"]
    assert not lsas(sim, "d", "router", "a")
    sim.apply({"link": ["a", "b"], "do": "down"})
    sim.run_for(0.1)
    assert not {loopback(sim, "a"), OUTSIDE[family]} & sim.routes("d").keys()


@both_families
@pytest.mark.parametrize(("kind", "specific"), [("stub", True), ("totally-stubby", False)])
def test_stub_areas(family, kind, specific):
    ospf = {"areas": [{"id": 1, "type": kind, "default_cost": 30}]}
    sim = lab(line(0, 1), family, ospf=ospf, link_defaults={"cost": 5}, routers={"a": {"externals": 2}})
    sim.run_until(3)
    assert metric(sim, "c", DEFAULT[family]) == 35 and not lsas(sim, "c", "external")
    assert (loopback(sim, "a") in sim.routes("c")) == specific and loopback(sim, "c") in sim.routes("a")
    flood_as(sim, "b", "c", stranger(sim))
    assert not strangers(sim, "c")


@both_families
@pytest.mark.parametrize("advertise", [True, False])
def test_a_range_replaces_its_networks(family, advertise):
    whole = "10.1.0.0/16" if family == "ipv4" else "fd00:1::/48"
    ospf = {"areas": [{"id": 1, "ranges": [{"prefix": whole, "advertise": advertise}]}]}
    sim = converged(line(0, 1, 1), family, ospf=ospf)
    outside = sim.routes("a").keys() - {loopback(sim, name) for name in "bcd"}
    assert outside == ({whole} if advertise else set())
    assert {str(prefix): hops for prefix, hops in sim.fib("b").items()}[whole] == (DISCARD,)


def virtual_ends(**more):
    return {
        name: {"router_id": own} | with_ospf(virtual_links=[{"area": 1, "neighbor": far}]) | more
        for name, own, far in (("b", 2, 4), ("d", 4, 2))
    }


@both_families
def test_a_virtual_link_attaches_a_remote_area_and_follows_the_transit_areas_paths(family):
    links = [*line(0, 1, 1, 2), {"ends": "b d", "area": 1, "cost": 10}]
    sim = converged(
        links, family, link_defaults={"cost": 1}, routers=virtual_ends() | {"a": {"externals": 1}}
    )
    assert metric(sim, "e", loopback(sim, "a")) == 4 and lsas(sim, "e", "external")
    sim.apply({"link": ["c", "d"], "do": "down"})
    settle(sim)
    assert metric(sim, "e", loopback(sim, "a")) == 12
    sim.apply({"link": ["b", "d"], "do": "down"})
    sim.run_for(1)
    assert states(sim, "b") == ["Full"] * 2 and "e" not in sim.loopback_routes()["a"]
    assert not mismatches(sim)


def test_a_virtual_link_that_one_end_lacks_is_named():
    sim = lab(line(0, 1, 1, 2), routers=virtual_ends() | {"d": {"router_id": 4}})
    sim.run_until(5)
    assert mismatches(sim) == {("d", "area")} and not reaches_all(sim)


@both_families
@pytest.mark.parametrize(("kind", "winner", "cost"), [(1, "a", 21), (2, "c", 50)])
def test_type_1_adds_the_inner_cost_and_type_2_does_not(family, kind, winner, cost):
    routers = {
        name: {"externals": [{"prefix": DEFAULT[family], "type": kind, "metric": outer, "tag": outer}]}
        for name, outer in (("a", 20), ("c", 10))
    }
    sim = converged([{"ends": "a b", "cost": 1}, {"ends": "b c", "cost": 50}], family, routers=routers)
    [row] = [row for row in sim.show("b", "routes") if row["prefix"] == DEFAULT[family]]
    assert sim.routes("b")[DEFAULT[family]] == [winner]
    assert (row["metric"], row["tag"]) == (cost, 20 if winner == "a" else 10)


@both_families
def test_traffic_goes_to_the_forwarding_address(family):
    address = loopback(lab(line(0, 0), family), "c").split("/")[0]
    sim = converged(
        line(0, 0), family, routers={"a": {"externals": [{"prefix": OUTSIDE[family], "forwarding": address}]}}
    )
    assert sim.routes("b")[OUTSIDE[family]] == ["c"]


def test_ospfv2_prefixes_that_share_an_address_all_arrive():
    prefixes = ["192.168.0.0/16", "192.168.0.0/24", "192.168.0.0/31", "192.168.0.0/32", "192.168.0.255/32"]
    sim = converged(line(0), routers={"a": {"externals": prefixes}})
    assert sim.routes("b").keys() >= set(prefixes)


def holders(sim, has):
    return "".join(name for name in sim.nodes if any(map(has, lsas(sim, name))))


@both_families
@pytest.mark.parametrize(("scope", "reached"), [("link", "ab"), ("area", "abc"), ("as", "abcd")])
def test_an_opaque_lsa_floods_through_its_scope_but_into_no_stub_area(family, scope, reached):
    routers = {"a": with_ospf(opaque_lsas=[{"type": 200, "scope": scope, "data": "cafef00d"}])}
    sim = converged(line(1, 1, 0, 2), family, ospf={"areas": [{"id": 2, "type": "stub"}]}, routers=routers)
    assert holders(sim, lambda lsa: lsa.data.endswith(bytes.fromhex("cafef00d"))) == reached


@pytest.mark.parametrize(
    ("ls_type", "reached"),
    [(0xA0F0, "bc"), (0xC0F0, "bcd"), (0x20F0, "b"), (0x40F0, "b"), (0x80F0, "b"), (0xE0F0, "")],
    ids=["area", "as", "area without U", "as without U", "link", "reserved"],
)
def test_ospfv3_floods_an_unknown_type_by_its_u_bit_and_scope(ls_type, reached):
    sim = converged(line(1, 1, 0), "ipv6")
    flood_as(sim, "a", "b", stranger(sim, ls_type=ls_type))
    sim.run_for(2)
    assert holders(sim, lambda lsa: lsa.type == ls_type) == reached


def test_ospfv3_keeps_link_lsas_on_their_link_and_the_dr_advertises_their_prefixes():
    sim = converged(["a b c", "a d"], "ipv6")
    assert len(lsas(sim, "b", "link")) == 3 and len(lsas(sim, "d", "link")) == 2
    lan = sim.plan.links[0].ports[0].address.prefix
    [speaker] = [
        lsa
        for lsa in lsas(sim, "d", "intra-area-prefix")
        if lan in [each.prefix for each in lsa.body.prefixes]
    ]
    assert speaker in lsas(sim, "d", origin="c") and speaker.body.referenced_type == 0x2002


@pytest.mark.parametrize(
    ("family", "ospf", "problem"),
    [
        ("ipv4", {"hello": "5s", "dead": "5s"}, "dead must be longer than hello"),
        ("ipv4", {"areas": [{"id": 0, "type": "stub"}]}, "backbone cannot be a stub"),
        ("ipv4", {"areas": [{"id": 1, "type": "nssa"}]}, "totally-stubby"),
        ("ipv4", {"areas": [{"id": 1, "ranges": [{"prefix": "fd00::/8"}]}]}, "not ipv4"),
        ("ipv4", {"virtual_links": [{"area": 0, "neighbor": 9}]}, "cannot cross the backbone"),
        ("ipv4", {"virtual_links": [{"area": 5, "neighbor": 9}]}, "their common area"),
        ("ipv4", {"opaque_lsas": [{"type": 3, "data": "00000000"}]}, "OSPF itself uses type 3"),
        ("ipv4", {"keys": [{"secret": "123456789", "algorithm": "simple"}]}, "at most 8 bytes"),
        ("ipv6", {"keys": [{"secret": "s"}]}, "OSPFv3 has no keys"),
    ],
)
def test_what_cannot_work_is_refused(family, ospf, problem):
    with pytest.raises(InputError, match=problem):
        lab(line(0, 1), family, ospf=ospf)


def test_more_interfaces_than_a_router_lsa_can_list_are_refused():
    interfaces = tuple(InterfaceConfig(f"eth{number}") for number in range(MOST_INTERFACES + 1))
    with pytest.raises(SettingError, match="at most 2,000"):
        check_config(RouterConfig(1, "ospf", interfaces), lambda _: Settings())

"""Labs that mix builtin, FRR and BIRD reach the tables of an all-FRR lab, before and after failures."""

import pytest

from tests.interop.labs import (
    compare_with_frr,
    eventually,
    loopback_tables,
    running,
    tables,
    with_impls,
    wrong_loopbacks,
)

pytestmark = pytest.mark.kernel
FAMILIES = pytest.mark.parametrize("family", ["ipv4", "ipv6"])
EACH_IN_TURN = (0, 1, 2)


def topology(*links):
    links = [link if isinstance(link, dict) else {"ends": list(link)} for link in links]
    return {"routers": sorted({end for link in links for end in link["ends"]}), "links": links}


def link(ends, **more):
    return {"ends": list(ends), **more}


# Every pair of products meets on some link, and a reaches c by two paths of equal cost.
RING = topology("ab", "bc", "cd", "da", link("bd", cost=3))
LAN = topology("abcd", link("ae", cost=2), link("be", cost=2))
# a joins area 0 to areas 1 and 2, and b joins it to area 1.
AREAS = topology(
    "ab",
    "bc",
    link("ac", cost=3),
    link("ad", area=1),
    link("de", area=1, cost=5),
    link("be", area=1),
    link("af", area=2),
)


def down(ends):
    return {"link": list(ends), "do": "down"}


def up(ends):
    return {"link": list(ends), "do": "up"}


def assert_a_is_designated(lab):
    asked = next(router for router in lab.plan.routers if router.impl == "builtin")
    rows = lab.show(asked.name, "interfaces")
    assert next(row for row in rows if row["interface"] == "eth0")["designated"] == "10.255.0.1"


@pytest.mark.parametrize(("protocol", "family"), [("ospf", "ipv6"), ("rip", "ipv4")])
def test_a_triangle_of_the_three(protocol, family, tmp_path):
    scenario = {"topology": topology("ab", "bc", "ca"), "protocol": protocol, "family": family}
    compare_with_frr(scenario, [0], [down("ab")], tmp_path)


@pytest.mark.slow
@FAMILIES
@pytest.mark.parametrize("protocol", ["ospf", "rip"])
def test_point_to_point_links(protocol, family, tmp_path):
    # FRR's ripd announces a link's own prefix at metric 1, whatever its cost.
    shape = RING if protocol == "ospf" else topology("ab", "bc", "cd", "da")
    events = [down("ab"), up("ab"), {"link": ["c", "d"], "do": "blackhole"}, up("cd")]
    events += [{"router": "b", "do": "fail"}, {"router": "b", "do": "recover"}]
    compare_with_frr(
        {"topology": shape, "protocol": protocol, "family": family}, EACH_IN_TURN, events, tmp_path
    )


@pytest.mark.slow
@FAMILIES
def test_a_lan_with_each_as_designated_router(family, tmp_path):
    scenario = {"topology": LAN, "protocol": "ospf", "family": family, "routers": {"a": {"priority": 9}}}
    events = [{"router": "a", "do": "fail"}, {"router": "a", "do": "recover"}, down("be")]
    compare_with_frr(scenario, EACH_IN_TURN, events, tmp_path, check=assert_a_is_designated)


@pytest.mark.slow
@FAMILIES
def test_rip_on_a_lan(family, tmp_path):
    scenario = {"topology": topology("abcd", "ae", "be"), "protocol": "rip", "family": family}
    compare_with_frr(scenario, EACH_IN_TURN, [down("ae"), up("ae")], tmp_path)


@pytest.mark.slow
@FAMILIES
def test_areas_with_each_as_border_router(family, tmp_path):
    def is_settled(lab):
        """Inside area 1 the dear link wins over the short way through the backbone, while it is up."""
        found, states = tables(lab), lab.call("states")["links"]

        def via(source, target):
            return {hop for _, hop in found.get((source, str(lab.plan.router[target].loopback)), ())}

        everyone = all(via(source, target) for source in "abcdef" for target in "abcdef" if source != target)
        inside = via("d", "e") == ({"e"} if states[4] == "up" else {"a"})
        return everyone and inside and via("a", "c") == ({"b"} if states[0] == "up" else {"c"})

    scenario = {"topology": AREAS, "protocol": "ospf", "family": family}
    if family == "ipv4":
        compare_with_frr(scenario, EACH_IN_TURN, [down("de"), up("de"), down("ab")], tmp_path, is_settled)
        return
    # The all-FRR lab is itself wrong there: area 2 loses e when d-e fails, and b-c's prefix when a-b does.
    compare_with_frr(scenario, EACH_IN_TURN, [down("be"), up("be")], tmp_path, is_settled)
    compare_with_frr(scenario, EACH_IN_TURN, [down("ab")], tmp_path, is_settled, read=loopback_tables)


@pytest.mark.slow
@FAMILIES
@pytest.mark.parametrize("kind", ["stub", "totally-stubby"])
def test_stub_areas_ranges_and_externals(kind, family, tmp_path):
    ipv4 = family == "ipv4"
    default, summary = ("0.0.0.0/0", "10.1.2.0/23") if ipv4 else ("::/0", "fd00:1:0:2::/63")
    near, far = ("192.0.2.0/25", "192.0.2.128/25") if ipv4 else ("2001:db8:1::/48", "2001:db8:2::/48")
    shape = topology("ab", "bc", link("ad", area=1), link("de", area=1), link("ac", cost=5))
    areas = [{"id": 1, "type": kind, "ranges": [{"prefix": summary}]}]
    # From a, type 1 adds the path (b: 1 + 20, c: 2 + 10), and type 2 does not (b: 7, c: 8).
    routers = {
        "b": {
            "externals": [{"prefix": near, "type": 1, "metric": 20}, {"prefix": far, "metric": 7, "tag": 5}]
        },
        "c": {"externals": [{"prefix": near, "type": 1, "metric": 10}, {"prefix": far, "metric": 8}]},
    }

    def is_settled(lab):
        found, direct = tables(lab), lab.call("states")["links"][1] != "up"
        in_stub = {prefix for router, prefix in found if router == "e"}
        summarised = str(lab.plan.router["c"].loopback) in in_stub
        return (
            found.get(("a", near)) == ({(4, "c")} if direct else {(0, "b")})
            and found.get(("a", far)) == {(0, "b")}
            and all((router, summary) in found for router in "bc")
            and (in_stub & {default, near, far}, summarised) == ({default}, kind == "stub")
        )

    scenario = {"topology": shape, "protocol": "ospf", "family": family, "routers": routers}
    scenario["settings"] = {"ospf": {"areas": areas}}
    compare_with_frr(scenario, EACH_IN_TURN, [down("bc")], tmp_path, is_settled)


@pytest.mark.slow
def test_a_virtual_link_between_each_pair(tmp_path):
    scenario = virtual_link("ipv4", "broadcast")  # BIRD finds the far end's address only on these
    compare_with_frr(scenario, EACH_IN_TURN, [down("ac"), up("ac")], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("peer", "family"), [("frr", "ipv4"), ("bird", "ipv6")])
def test_a_virtual_link_over_point_to_point_links(peer, family, tmp_path):
    scenario = with_impls(virtual_link(family, "point-to-point"), lambda place: "builtin" if place else peer)
    with running([scenario], tmp_path) as [lab]:
        eventually(lambda: wrong_loopbacks(lab))


def virtual_link(family, network):
    def end(far):
        return {"settings": {"ospf": {"virtual_links": [{"area": 1, "neighbor": far}]}}}

    transit = {"area": 1, "network": network}
    shape = topology("ad", link("ac", **transit), link("cb", **transit), link("be", area=2))
    routers = {"a": end("10.255.0.2"), "b": end("10.255.0.1")}
    return {"topology": shape, "protocol": "ospf", "family": family, "routers": routers}


@pytest.mark.slow
def test_nbma(tmp_path):
    shape = topology(link("abc", network="nbma"))
    compare_with_frr({"topology": shape, "protocol": "ospf", "family": "ipv4"}, EACH_IN_TURN, [], tmp_path)

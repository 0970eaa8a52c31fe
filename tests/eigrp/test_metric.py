"""The composite metric, multipath, and external routes."""

import pytest

from routebench.errors import InputError
from tests.eigrp.lab import Tap, entry, lab, own_settings
from tests.eigrp.oracle import is_correct


def pair(link, **settings):
    sim = lab({"routers": ["a", "b"], "links": [{"ends": ["a", "b"], **link}]}, **settings)
    sim.run_for(1)
    return sim


def connected_metric(sim):
    return entry(sim, "a", str(sim.plan.links[0].ports[0].address.prefix))["distance"]


@pytest.mark.parametrize(
    ("speed", "settings", "expected"),
    [
        ("10Mbit", {}, 256_000 + 25_600),  # RFC 7868 5.6.1.1
        ("1544kbit", {}, 256 * (6476 + 2000)),
        ("100Mbit", {}, 256 * (100 + 10)),
        ("1Gbit", {}, 256 * (10 + 1)),
        ("40Gbit", {}, 256),
        ("1Gbit", {"metric": "wide"}, 65536 * (10 + 10)),
        ("10Gbit", {"metric": "wide"}, 65536 * (1 + 1)),
        ("10Mbit", {"k1": 2, "k3": 3}, 256 * (2000 + 300)),
        ("10Mbit", {"k2": 1, "load": 128}, 281_600 + 2000),
        ("10Mbit", {"k4": 1, "k5": 50, "reliability": 99}, 281_600 // 2),
    ],
)
def test_the_metric_of_a_link(speed, settings, expected):
    assert connected_metric(pair({"speed": speed}, **settings)) == expected


def test_a_cost_is_a_delay_in_tens_of_microseconds():
    assert connected_metric(pair({"cost": 7})) == 256 * (10 + 7)


@pytest.mark.parametrize(("metric", "paths"), [("classic", 2), ("wide", 1)])
def test_only_the_wide_metric_tells_fast_links_apart(metric, paths):
    links = [{"ends": ["a", "b"], "speed": speed} for speed in ("40Gbit", "100Gbit")]
    sim = lab({"routers": ["a", "b"], "links": links}, metric=metric)
    sim.run_for(1)
    assert len(entry(sim, "a", "b")["successors"]) == paths


def test_a_wide_router_speaks_classic_to_a_classic_one():
    sim = lab("line3", metric="wide", extra=own_settings("r3", metric="classic"))
    tap = Tap(sim)
    sim.run_for(1)
    formats = {
        (seen.receiver, route["metric"]) for seen in tap.about("r2") for route in seen.fields["routes"]
    }
    assert formats == {("r1", "wide"), ("r2", "wide"), ("r2", "classic"), ("r3", "classic")}
    assert sim.loopback_routes() == sim.shortest_paths()


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_mesh24_ends_on_the_best_paths(family):
    sim = lab("mesh24", family=family, max_paths=32)
    sim.run_for(1)
    assert is_correct(sim)


@pytest.mark.parametrize(("variance", "expected"), [(1, ["A"]), (2, ["A", "C"]), (128, ["A", "C", "D"])])
def test_variance_adds_feasible_successors_only(variance, expected):
    detours = [("A", "C", 5), ("B", "C", 500), ("A", "D", 5), ("B", "D", 1000), ("A", "E", 10), ("B", "E", 9)]
    sim = lab([("A", "B", 10), *detours], variance=variance)
    sim.run_for(1)
    assert sim.loopback_routes()["B"]["A"] == expected


@pytest.mark.parametrize(("settings", "expected"), [({}, 4), ({"max_paths": 1}, 1), ({"max_paths": 6}, 6)])
def test_max_paths(settings, expected):
    sim = lab([("a", "b", 1)] * 6, **settings)
    sim.run_for(1)
    assert len(sim.fib("a")[sim.plan.router["b"].loopback]) == expected


def test_a_path_that_overflowed_the_classic_metric_returns_when_its_link_gets_cheaper():
    sim = lab([("a", "b", 1), ("b", "c", 40_000)], k3=254)
    for cost, reached in ((40_000, {"b"}), (1, {"b", "c"}), (40_000, {"b"})):
        sim.run_for(1)
        sim.apply({"link": ["a", "b"], "do": "set", "cost": cost})
        sim.run_for(1)
        assert set(sim.loopback_routes()["a"]) == reached
    for link, event in ((["b", "c"], {"do": "down"}), (["a", "b"], {"do": "set", "cost": 1})):
        sim.apply({"link": link, **event})
        sim.run_for(1)
    assert set(sim.loopback_routes()["a"]) == {"b"}


def test_max_hops():
    sim = lab("line5", max_hops=3)
    sim.run_for(1)
    assert set(sim.loopback_routes()["r1"]) == {"r2", "r3", "r4"}


@pytest.mark.parametrize("metric", ["classic", "wide"])
@pytest.mark.parametrize(("family", "prefix"), [("ipv4", "0.0.0.0/0"), ("ipv6", "2001:db8::/32")])
def test_the_nearer_of_two_externals_wins_and_keeps_its_tag(family, prefix, metric):
    routers = {
        "r1": {"externals": [{"prefix": prefix, "metric": 50, "tag": 1}]},
        "r4": {"externals": [{"prefix": prefix, "metric": 20, "tag": 4}]},
    }
    sim = lab("line4", family=family, metric=metric, extra={"routers": routers})

    def chosen():
        sim.run_for(1)
        [row] = [row for row in sim.show("r2", "routes") if row["prefix"] == prefix]
        return row["type"], row["tag"], sim.routes("r2")[prefix]

    assert chosen() == ("external", 4, ["r3"])
    sim.apply({"router": "r4", "do": "stop"})
    assert chosen() == ("external", 1, ["r1"])


def test_an_internal_route_beats_a_shorter_external_one():
    links = [("a", "b", 1), ("b", "c", 1000)]
    prefix = str(lab(links).plan.router["c"].loopback)
    sim = lab(links, extra={"routers": {"a": {"externals": [{"prefix": prefix}]}}})
    sim.run_for(1)
    assert sim.routes("b")[prefix] == ["c"]
    sim.apply({"link": ["b", "c"], "do": "down"})
    sim.run_for(1)
    assert sim.routes("b")[prefix] == ["a"]


def test_a_large_table_is_split_to_fit_the_mtu():
    sim = lab("line3", family="ipv6", extra={"routers": {"r1": {"externals": 300}}})
    tap = Tap(sim)
    sim.run_for(1)
    assert 1400 < 40 + max(seen.size for seen in tap) <= 1500
    assert sum(row["type"] == "external" for row in sim.show("r3", "routes")) == 300


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hello": "20s"}, "hold must be longer than hello"),
        ({"hello": "1s", "hold": "2.5s"}, "whole seconds"),
        ({"k1": 0, "k3": 0}, "every metric is 0"),
        ({"k4": 1}, "set k5 too"),
        ({"stub": ["connected", "receive-only"]}, "advertises nothing"),
        ({"keys": [{"algorithm": "simple", "secret": "x"}]}, "use md5 or hmac-sha-256"),
        ({"extra": {"routers": {"r1": {"externals": [{"prefix": "192.0.2.0/24", "type": 1}]}}}}, "OSPF"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        lab(**options)

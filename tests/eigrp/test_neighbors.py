"""Discovery, the handshake, mismatches, authentication, and the ways that an adjacency ends."""

from itertools import pairwise

import pytest

from routerd.eigrp.packet import Message, Opcode, Parameters
from tests.eigrp.lab import Tap, adjacent, counter, down_reasons, inject, lab, lan, noted, own_settings
from tests.eigrp.oracle import is_correct


def key(algorithm="md5", secret="sesame", **more):
    return {"algorithm": algorithm, "secret": secret, **more}


def test_the_handshake_of_figure_9():
    sim = lab(extra={"routers": {"r1": {"start": "1s"}}})
    sim.run_until(0.5)
    tap = Tap(sim)
    sim.run_until(1.01)
    assert [(seen.sender, seen.type, seen.fields["flags"]) for seen in tap[:3]] == [
        ("r1", "hello", []),
        ("r2", "hello", []),
        ("r2", "update", ["init"]),
    ]
    for router in ("r1", "r2"):
        updates = [seen.fields for seen in tap if (seen.sender, seen.type) == (router, "update")]
        assert not any("routes" in update for update in updates if "init" in update["flags"])
        assert sum("eot" in update["flags"] for update in updates) == 1
    assert is_correct(sim)


@pytest.mark.parametrize("start", ["0s", "1s"])
@pytest.mark.parametrize("topology", ["line2", lan("r1", "r2", "r3")], ids=["pair", "lan"])
def test_any_one_packet_of_the_start_may_be_lost(topology, start):
    def run(lost):
        sim = lab(topology, extra={"routers": {"r1": {"start": start}}})
        tap = Tap(sim, drop=lambda seen: len(tap) == lost)
        sim.run_until(2)
        packets = len(tap)
        sim.run_until(12)  # a lost hello waits for the next
        assert is_correct(sim), f"after losing packet {lost}"
        assert noted(sim, "neighbor_down") == []
        assert not any(row["queued"] for name in sim.nodes for row in sim.show(name, "neighbors"))
        return packets

    packets = run(None)
    assert packets > 10
    for lost in range(1, packets + 1):
        run(lost)


def test_a_link_that_works_one_way_makes_no_adjacency():
    sim = lab()
    Tap(sim, drop=lambda seen: seen.sender == "r1")
    sim.run_for(200)
    assert (noted(sim, "neighbor_up"), sim.fib("r1"), sim.fib("r2")) == ([], {}, {})


@pytest.mark.parametrize(
    ("profile", "hello", "hold"), [("default", 5, 15), ("fast", 1, 3), ("subsecond", 1, 3)]
)
def test_hello_and_hold_times(profile, hello, hold):
    sim = lab(extra={"profile": profile, "settings": {"bfd": {"enabled": False}}})
    sim.run_for(2 * hello)
    tap = Tap(sim)
    sim.run_for(20 * hello)
    times = [seen.time for seen in tap if seen.sender == "r2"]
    assert all(0.85 * hello <= later - earlier <= hello for earlier, later in pairwise(times))
    sim.apply({"router": "r2", "do": "fail"})
    sim.run_for(hold)
    [(time, _, fields)] = noted(sim, "neighbor_down")
    assert (time, fields["reason"]) == (pytest.approx(times[-1] + hold, abs=0.001), "hold time expired")


def test_the_hold_time_is_the_one_that_the_neighbour_sent():
    sim = lab(extra=own_settings("r2", hello="20s", hold="60s"))
    sim.run_for(200)
    assert (adjacent(sim, "r1"), noted(sim, "neighbor_down")) == (1, [])


def test_a_link_that_comes_up_waits_for_no_hello():
    sim = lab("line3")
    sim.run_for(1)
    sim.apply({"link": ["r1", "r2"], "do": "down"})
    sim.run_for(1)
    sim.apply({"link": ["r1", "r2"], "do": "up"})
    sim.wait(lambda: is_correct(sim), within=0.01)


@pytest.mark.parametrize(("metric", "k6"), [("classic", 0), ("wide", 255)])
def test_a_router_that_stops_says_goodbye(metric, k6):
    sim = lab(metric=metric)
    sim.run_for(1)
    tap = Tap(sim)
    sim.apply({"router": "r2", "do": "stop"})
    sim.run_for(0.01)
    assert tap[0].fields["k_values"] == [255] * 5 + [k6]
    assert (down_reasons(sim, "r1"), sim.fib("r1"), noted(sim, "mismatch")) == (["goodbye"], {}, [])


@pytest.mark.parametrize("metric", ["classic", "wide"])
@pytest.mark.parametrize("k6", [0, 255])
def test_either_goodbye_is_understood(metric, k6):
    sim = lab(metric=metric)
    sim.run_for(1)
    inject(sim, "r2", "r1", Message(Opcode.HELLO, 0, 0, 0, 1, (Parameters((255,) * 5 + (k6,), 15),)))
    assert down_reasons(sim, "r1") == ["goodbye"]


def test_a_neighbour_that_is_given_up_is_told():
    sim = lab()
    sim.run_for(1)
    Tap(sim, drop=lambda seen: seen.sender == "r2")
    sim.run_for(16)
    assert (down_reasons(sim, "r1"), down_reasons(sim, "r2")) == (["hold time expired"], ["peer termination"])


def test_a_neighbour_that_restarts_within_its_hold_time_gets_the_table_again():
    sim = lab("line3")
    sim.run_for(1)
    sim.apply({"router": "r3", "do": "fail"})
    sim.apply({"router": "r3", "do": "recover"})
    sim.wait(lambda: down_reasons(sim, "r2") and is_correct(sim), within=5.1)
    assert down_reasons(sim, "r2") == ["peer restarted"]


@pytest.mark.parametrize(
    ("ours", "theirs", "what", "shown"),
    [
        ({}, {"autonomous_system": 2}, "autonomous_system", (1, 2)),
        ({}, {"k2": 1}, "k_values", ([1, 0, 1, 0, 0], [1, 1, 1, 0, 0])),
        ({"keys": [key()]}, {}, "authentication", ("md5 key 1", "none")),
        ({}, {"keys": [key()]}, "authentication", ("none", "md5 key 1")),
        ({"keys": [key()]}, {"keys": [key(id=2)]}, "authentication", ("md5 key 1", "md5 key 2")),
        (
            {"keys": [key("hmac-sha-256")]},
            {"keys": [key("hmac-sha-256", "barley")]},
            "authentication",
            ("hmac-sha-256 key 1", "hmac-sha-256 key 1 with another secret"),
        ),
    ],
)
def test_a_mismatch_is_named_once_and_makes_no_adjacency(ours, theirs, what, shown):
    routers = own_settings("r1", **ours)["routers"] | own_settings("r2", **theirs)["routers"]
    sim = lab(extra={"routers": routers})
    sim.run_for(30)
    [fields] = [fields for _, router, fields in noted(sim, "mismatch") if router == "r1"]
    assert (fields["what"], fields["ours"], fields["theirs"]) == (what, *shown)
    assert sim.show("r1", "neighbors") == sim.show("r2", "neighbors") == []


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_keys_roll_over_without_a_break(family):
    keys = [key(send_until="20s", accept_until="25s"), key("hmac-sha-256", "barley", id=2, send_from="20s")]
    sim = lab("line3", family=family, keys=keys)
    tap = Tap(sim)
    sim.run_for(60)
    assert {(seen.time >= 20, seen.fields["authentication"]) for seen in tap} == {
        (False, "md5"),
        (True, "hmac-sha-256"),
    }
    assert is_correct(sim)
    assert noted(sim, "neighbor_down") == noted(sim, "mismatch") == []


def test_nbma_sends_no_multicast():
    topology = {"routers": ["a", "b", "c"], "links": [{"ends": ["a", "b", "c"], "network": "nbma"}]}
    sim = lab(topology)
    tap = Tap(sim)
    sim.run_for(10)
    assert is_correct(sim)
    assert bytes([224, 0, 0, 10]) not in {seen.destination for seen in tap}


def test_max_neighbors():
    sim = lab(lan("a", "b", "c", "d"), extra=own_settings("a", max_neighbors=2))
    sim.run_for(10)
    assert (adjacent(sim, "a"), counter(sim, "a", "dropped.neighbor_limit") > 0) == (2, True)


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_bfd_ends_an_adjacency_long_before_the_hold_time(family):
    sim = lab("ring4", family=family, extra={"settings": {"bfd": {"interval": "20ms", "multiplier": 3}}})
    for _ in range(2):
        sim.run_for(10)
        assert is_correct(sim)
        sim.apply({"link": ["r1", "r2"], "do": "blackhole"})
        sim.wait(lambda: is_correct(sim), within=0.07)
        sim.apply({"link": ["r1", "r2"], "do": "up"})
    assert down_reasons(sim, "r1") == ["BFD down"] * 2

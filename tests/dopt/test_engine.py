"""Sessions, routes and settings, on idle links."""

from dataclasses import replace
from random import Random
from statistics import median

import pytest

from routebench.errors import InputError
from routerd.core.address import Prefix
from routerd.core.messages import Packet
from routerd.dopt.arq import StopAndWait
from routerd.dopt.packet import ALL_DOPT_ROUTERS, CHANNEL, Header, Operation, Update, decode, encode
from routerd.dopt.route import Distance
from tests.dopt.labs import MODES, converged, is_right, lab, listen, losses
from tests.support import seeds


def triangle(**first_link):
    links = [{"ends": ["a", "b"]} | first_link, {"ends": ["a", "c"]}, {"ends": ["c", "b"]}]
    return {"routers": ["a", "b", "c"], "links": links}


def lan(network):
    links = [{"ends": ["a", "b", "c", "d"], "network": network}, {"ends": ["d", "e"]}]
    return {"routers": list("abcde"), "links": links}


@MODES
@pytest.mark.parametrize("topology", ["grid3x3", "pair2", lan("broadcast"), lan("nbma")])
def test_tables_are_the_shortest_paths_and_headers_at_rest_are_40_bytes(mode, topology):
    sim = converged(topology, mode)
    sent = listen(sim)
    sim.run_for(2)
    assert is_right(sim)
    assert {len(packet.payload) for _, _, packet in sent} == {40}
    assert losses(sim) == []


def test_the_thesis_sends_one_update_at_a_time_and_the_default_mode_a_whole_table():
    took = {}
    for mode in ("thesis", "default"):
        sim = lab("line2", mode, link_defaults={"delay": "10ms"}, routers={"r1": {"externals": 100}})
        sent = listen(sim)
        took[mode] = sim.wait(lambda sim=sim: len(sim.fib("r2")) == 101, within=10, step=0.01)
        assert max(len(packet.payload) for _, _, packet in sent) == {"thesis": 40, "default": 200}[mode]
    assert took["thesis"] > 100 * 0.02
    assert took["default"] < 5 * 0.02


def test_the_window_bounds_what_is_in_flight():
    sim = lab("line2", dopt={"window": 5}, link_defaults={"delay": "10ms"}, routers={"r1": {"externals": 50}})
    sim.wait(lambda: sim.fib("r2"), within=1, step=0.001)
    assert sim.show("r1", "neighbors")[0]["in_flight"] == 5


@MODES
@pytest.mark.parametrize("lost", range(14))
def test_any_one_packet_of_the_start_may_be_lost(mode, lost):
    sim = lab("line2", mode)
    count = iter(range(10**6))
    sim.tamper = lambda sender, receiver, packet: [] if next(count) == lost else [0.0]
    sim.wait(lambda: is_right(sim), within=0.2)


@MODES
@pytest.mark.parametrize("seed", seeds(1, 20))
def test_40_percent_loss_for_1200_s_costs_no_adjacency_and_a_black_hole_is_still_found(mode, seed):
    sim = lab("line2", mode, seed, link_defaults={"loss": "40%"}, profile="default")
    sim.run_until(1200)
    assert is_right(sim) and losses(sim) == []
    sim.apply({"link": ["r1", "r2"], "do": "blackhole"})
    sim.run_for(15.001)
    assert sorted(loss[1:] for loss in losses(sim)) == [("r1", "dead_time"), ("r2", "dead_time")]
    assert sim.fib("r1") == sim.fib("r2") == {}


@MODES
def test_a_link_that_fails_one_way_is_given_up_at_both_ends_within_the_dead_time(mode):
    sim = converged(triangle(), mode)
    sim.tamper = lambda sender, receiver, packet: [] if (sender, receiver) == ("a", "b") else [0.0]
    sim.run_for(3.01)
    assert (sim.loopback_routes()["a"]["b"], sim.loopback_routes()["b"]["a"]) == (["c"], ["c"])
    sim.run_for(20)
    assert len(losses(sim)) == 2


@MODES
@pytest.mark.parametrize(
    ("leave", "come_back", "reason"), [("stop", "start", "goodbye"), ("fail", "recover", "restarted")]
)
def test_a_restart_is_noticed_at_once(mode, leave, come_back, reason):
    sim = converged("line3", mode)
    sim.apply({"router": "r2", "do": leave})
    sim.run_for(0.5)
    sim.apply({"router": "r2", "do": come_back})
    sim.run_for(0.05)
    assert is_right(sim)
    assert {loss[1:] for loss in losses(sim) if loss[1] != "r2"} == {("r1", reason), ("r3", reason)}


@MODES
def test_a_late_packet_of_an_earlier_session_does_not_end_the_present_one(mode):
    sim = converged("line2", mode)
    sent = listen(sim)
    sim.run_for(0.2)
    late = next(packet for _, sender, packet in sent if sender == "r2")
    sim.apply({"router": "r2", "do": "restart"})
    sim.run_for(1)
    before = losses(sim)
    sim.inject("r1", replace(late, interface=sim.plan.router["r1"].ports[0].index))
    sim.run_for(1)
    assert is_right(sim) and losses(sim) == before


def test_a_restarted_origin_catches_up_with_its_sequence_number():
    sim = converged("ring5")
    for action in ("down", "up") * 3:
        sim.apply({"link": ["r1", "r2"], "do": action})
        sim.run_for(1)
    loopback = str(sim.plan.router["r1"].loopback)
    assert [row["sequence"] > 0 for row in sim.show("r2", "routes") if row["prefix"] == loopback] == [True]
    sim.apply({"router": "r1", "do": "restart"})
    sim.run_for(0.2)
    assert sim.router("r1") and is_right(sim)


def test_sequence_numbers_wrap():
    assert Distance(0, 9).beats(Distance(65535, 1))
    assert not Distance(65535, 1).beats(Distance(0, 9))


@pytest.mark.parametrize(("mode", "highest"), [("default", range(4)), ("thesis", range(29, 32))])
def test_only_the_thesis_counts_to_infinity(mode, highest):
    topology = triangle()
    topology["routers"].append("d")
    topology["links"].append({"ends": ["c", "d"]})
    topology["links"][1]["delay"] = "5ms"
    sim = converged(topology, mode)
    sent = listen(sim)
    sim.apply({"link": ["c", "d"], "do": "down"})
    sim.run_for(2)
    updates = [update for _, _, packet in sent for update in decode(packet.payload).updates]
    assert max(update.cost for update in updates if update.prefix == sim.plan.router["d"].loopback) in highest
    assert is_right(sim)


def test_a_loop_made_by_a_false_update_ends():
    sim = converged(triangle())
    nowhere = Prefix.parse("fd09::/64")
    link = next(iter(sim.router("a").engine._links.values()))
    [neighbor] = link.neighbors.values()
    link.table.learn(neighbor, Update(Operation.ADD, nowhere, 0, 1))
    sim.nodes["a"].settle()
    sent = listen(sim)
    sim.run_for(0.2)
    costs = [update.cost for _, _, packet in sent for update in decode(packet.payload).updates]
    assert 10 < max(costs) < 300
    assert not any(nowhere in sim.fib(name) for name in "abc")


def test_a_rising_cost_never_withdraws_the_only_path():
    sim = converged("line4")
    tables = []
    sim.after_step = lambda router: tables.append(len(sim.fib("r1")))
    sim.apply({"link": ["r3", "r4"], "do": "set", "cost": 50})
    sim.run_for(1)
    assert len(set(tables)) == 1
    assert max(row["cost"] for row in sim.show("r1", "routes")) == 52


def test_a_lost_prefix_is_forgotten():
    sim = converged("line3", profile="default")
    before = len(sim.router("r1").engine._table.destinations)
    sim.apply({"router": "r3", "do": "stop"})
    sim.run_for(400)
    assert len(sim.router("r1").engine._table.destinations) == before - 1


@pytest.mark.parametrize(("mode", "via"), [("default", "c"), ("thesis", "b")])
def test_speed_counts_in_the_default_mode_only(mode, via):
    sim = lab(triangle(speed="10Mbit"), mode)
    sim.run_for(1)
    assert sim.loopback_routes()["a"]["b"] == [via]


def test_measured_loss_moves_the_route_in_the_lossy_direction_only():
    traffic = [{"from": "a", "to": "b", "rate": "1Mbit"}]
    sim = converged(triangle(), dopt={"loss_weight": 1}, traffic=traffic)
    rng = Random(1)
    sim.tamper = lambda *ends_and_packet: [0.0] * (ends_and_packet[:2] != ("a", "b") or rng.random() > 0.4)
    sim.run_for(90)
    assert (sim.loopback_routes()["a"]["b"], sim.loopback_routes()["b"]["a"]) == (["c"], ["a"])
    readings = []
    for _ in range(9):
        sim.run_for(10)
        readings.append(max(row["loss_pct"] for row in sim.show("a", "neighbors")))
    assert median(readings) == 40
    listen(sim)
    sim.wait(lambda: is_right(sim), within=90)


def test_bfd_ends_an_adjacency_before_the_dead_time():
    sim = converged(triangle(), settings={"bfd": {"interval": "20ms", "multiplier": 3}})
    sim.run_for(3)
    sim.apply({"link": ["a", "b"], "do": "blackhole"})
    sim.wait(lambda: is_right(sim), within=0.1)
    assert {reason for _, _, reason in losses(sim)} == {"bfd"}


def test_routers_in_different_modes_say_so():
    sim = lab("line2", routers={"r2": {"settings": {"dopt": {"mode": "thesis"}}}})
    sim.run_for(2)
    assert [fields["what"] for _, _, name, fields in sim.notes if name == "mismatch"] == ["mode", "mode"]
    assert sim.fib("r1") == {}


def test_limits_on_routes_paths_and_neighbours():
    limits = {"max_routes": 10, "max_paths": 1, "max_neighbors": 3}
    sim = lab("pair2", dopt=limits, routers={"r2": {"externals": 50}})
    sim.run_for(1)
    assert [len(hops) for hops in sim.fib("r1").values()] == [1] * 10
    index, discovery = sim.plan.router["r1"].ports[0].index, encode(Header("default"))
    for source in [b"\xfe\x80" + bytes([number] * 14) for number in range(1, 11)] + [b"\xfd" * 16]:
        sim.inject("r1", Packet(CHANNEL, index, source, ALL_DOPT_ROUTERS, discovery))
    counters = sim.router("r1").context.counters
    assert (counters["dropped.too_many_neighbors"], counters["dropped.bad_source"]) == (8, 1)
    sim.run_for(4)
    assert [row["state"] for row in sim.show("r1", "neighbors")] == ["up", "up"]


def test_a_very_late_duplicate_that_passes_for_a_new_update_is_found_out():
    def header_of(arq):
        return Header("thesis", 1, 2, 0, *arq.fill(0))

    sender, receiver = StopAndWait(), StopAndWait()
    prefix = Prefix.parse("fd00::/64")
    headers = []
    for cost in range(32):
        sender.outbox.announce(prefix, Update(Operation.ADD, prefix, 0, cost))
        sender.load()
        headers.append(header_of(sender))
        if cost == 31:
            break
        assert receiver.receive(headers[-1]) == list(headers[-1].updates)
        assert receiver.receive(headers[-1]) == []
        sender.receive(header_of(receiver))
    assert receiver.receive(headers[15]) == list(headers[15].updates)
    assert receiver.receive(headers[31]) is None
    sender.receive(header_of(receiver))
    assert receiver.receive(header_of(sender)) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dopt": {"hello": "2s"}}, "at most half of dead"),
        ({"dopt": {"max_hops": 16}}, "no meaning in mode 'default'"),
        ({"mode": "thesis", "dopt": {"loss_weight": 1}}, "no meaning in mode 'thesis'"),
        ({"mode": "thesis", "link_defaults": {"cost": 40}}, "raise max_hops"),
        ({"routers": {"r1": {"externals": [{"prefix": "fd09::/64", "tag": 1}]}}}, "a prefix and a metric"),
        ({"routers": {"r1": {"externals": [{"prefix": "ff05::/64"}]}}}, "multicast or link-local"),
    ],
)
def test_settings_that_would_not_take_effect_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        lab("line2", **options)

"""Reliable transport (RFC 7868 5.2)."""

from itertools import islice, pairwise

import pytest

from routerd.eigrp.packet import ALL_ROUTERS
from routerd.eigrp.transport import sequence_numbers
from tests.eigrp.lab import Tap, counter, down_reasons, entry, lab, noted
from tests.eigrp.oracle import is_correct

GROUP = ALL_ROUTERS["ipv4"]


def shared_lan():
    """Changes in X's distance make A speak on the LAN."""
    sim = lab({"routers": list("ABCDX"), "links": [{"ends": list("ABCD")}, {"ends": ["A", "X"], "cost": 50}]})
    sim.run_for(1)
    return sim


def lower_cost(sim, ends, cost):
    sim.apply({"link": ends, "do": "set", "cost": cost})
    sim.run_for(0.01)


def test_figure_7_one_multicast_and_an_acknowledgement_from_each():
    sim = shared_lan()
    tap = Tap(sim)
    lower_cost(sim, ["A", "X"], 40)
    updates = tap.about("X")
    assert [(seen.receiver, seen.destination, seen.fields["ack"]) for seen in updates] == [
        (router, GROUP, 0) for router in "BCD"
    ]
    sequence = updates[0].fields["sequence"]
    assert sorted(seen.sender for seen in tap if seen.fields["ack"] == sequence) == list("BCD")


def test_figure_8_conditional_receive_lets_the_others_go_ahead():
    sim = shared_lan()
    tap = Tap(sim, drop=lambda seen: seen.sender == "B")
    ignored = counter(sim, "B", "dropped.not_in_conditional_receive")
    lower_cost(sim, ["A", "X"], 40)
    lower_cost(sim, ["A", "X"], 30)
    first, second = (seen.fields for seen in tap.about("X") if seen.receiver == "B")
    [announcement] = [seen.fields for seen in tap if seen.receiver == "C" and "laggards" in seen.fields]
    assert (len(announcement["laggards"]), announcement["next_multicast"]) == (1, second["sequence"])
    assert (first["flags"], second["flags"]) == ([], ["cr"])
    assert sorted(seen.sender for seen in tap if seen.fields["ack"] == second["sequence"]) == ["C", "D"]
    assert counter(sim, "B", "dropped.not_in_conditional_receive") == ignored + 1
    tap = Tap(sim)
    sim.run_for(1)
    assert [(seen.receiver, seen.fields["sequence"], seen.fields["flags"]) for seen in tap.about("X")] == [
        ("B", first["sequence"], []),
        ("B", second["sequence"], []),
    ]
    assert is_correct(sim)


def test_a_reply_carries_the_acknowledgement_of_its_query():
    sim = lab("line3")
    sim.run_for(1)
    tap = Tap(sim)
    sim.apply({"link": ["r1", "r2"], "do": "down"})
    sim.run_for(0.1)
    query, reply, ack = tap
    assert [seen.type for seen in tap] == ["query", "reply", "ack"]
    assert (reply.fields["ack"], ack.fields["ack"]) == (query.fields["sequence"], reply.fields["sequence"])


def unanswered_update(delay, **settings):
    sim = lab("line3", extra={"link_defaults": {"delay": delay, "cost": 50}}, **settings)
    sim.run_for(10)
    srtt = sim.show("r2", "neighbors")[1]["srtt_ms"] / 1000
    tap = Tap(sim, drop=lambda seen: (seen.receiver, seen.type) == ("r3", "update"))
    lower_cost(sim, ["r1", "r2"], 40)
    sim.wait(lambda: down_reasons(sim, "r2"), within=100)
    return sim, srtt, [seen.time for seen in tap.about("r1") if seen.receiver == "r3"]


@pytest.mark.parametrize(("delay", "round_trip", "rto"), [("0ms", 0, 0.2), ("50ms", 0.1, 0.6)])
def test_retransmission_backs_off_from_the_round_trip_and_ends_after_16(delay, round_trip, rto):
    sim, srtt, times = unanswered_update(delay)
    assert srtt == pytest.approx(round_trip, abs=0.002)
    timeouts = [later - earlier for earlier, later in pairwise([*times, noted(sim, "neighbor_down")[0][0]])]
    assert timeouts[0] == pytest.approx(max(6 * srtt, 0.2), abs=0.001) == pytest.approx(rto, abs=0.01)
    assert timeouts == pytest.approx([min(timeouts[0] * 1.5**retry, 5) for retry in range(17)])
    assert down_reasons(sim, "r2") == ["retry limit exceeded"]


def test_the_retry_limit_is_a_setting():
    _, _, times = unanswered_update("0ms", retry_limit=3)
    assert len(times) == 4


@pytest.mark.parametrize(("share", "rate"), [("50%", 64_000), ("10%", 12_800)])
def test_pacing_keeps_to_its_share_of_the_bandwidth(share, rate):
    extra = {"link_defaults": {"speed": "128kbit"}, "routers": {"r1": {"externals": 400}}}
    sim = lab(bandwidth_share=share, extra=extra)
    tap = Tap(sim)
    sim.wait(lambda: len(sim.fib("r2")) == 401, within=20)
    sent = [seen for seen in tap if seen.sender == "r1" and "routes" in seen.fields]
    bits = sum(8 * (20 + seen.size) for seen in sent[:-1])
    assert bits / (sent[-1].time - sent[0].time) == pytest.approx(rate, rel=0.01)


def test_sequence_numbers_wrap_to_one(monkeypatch):
    assert list(islice(sequence_numbers(2**32 - 2), 4)) == [2**32 - 2, 2**32 - 1, 1, 2]
    monkeypatch.setattr("routerd.eigrp.engine.sequence_numbers", lambda first: sequence_numbers(2**32 - 3))
    sim = lab("ring4")
    sim.run_for(1)
    assert is_correct(sim)
    assert counter(sim, "r1", "retransmissions") == 0


def test_a_long_table_for_one_neighbour_keeps_no_other_waiting():
    topology = {
        "routers": {"a": {"externals": 600}, "b": {}, "c": {}},
        "links": [{"ends": list("abc"), "speed": "128kbit"}],
    }
    sim = lab(topology)
    sim.wait(lambda: len(sim.fib("b")) > 300, within=30)
    assert len(sim.fib("c")) > 250


def test_a_long_table_keeps_no_multicast_query_waiting():
    slow = {"ends": ["a", "b"], "speed": "128kbit", "network": "broadcast"}
    routers = {"a": {"externals": 600}, "b": {}, "x": {}}
    sim = lab({"routers": routers, "links": [slow, {"ends": ["a", "x"]}]})
    sim.run_for(1)
    sim.apply({"link": ["a", "x"], "do": "down"})
    assert entry(sim, "a", "x")["state"] == "active"
    sim.wait(lambda: entry(sim, "a", "x") is None, within=1)
    assert len(sim.fib("b")) < 500


def test_an_sia_query_never_overtakes_its_query():
    """It would be taken for the query, and a second reply could pass for the answer to a later one."""
    links = [{"ends": list("ABC")}, {"ends": ["A", "X"], "cost": 50}]
    sim = lab({"routers": list("ABCX"), "links": links}, active_time="2s")
    sim.run_for(1)
    tap = Tap(sim, drop=lambda seen: seen.type == "ack" and sim.now < 2.2)
    lower_cost(sim, ["A", "X"], 40)
    sim.apply({"link": ["A", "X"], "do": "down"})
    sim.run_for(3)
    questions = [seen for seen in tap.about("X", "query", "sia-query") if seen.sender == "A"]
    assert [next(seen.type for seen in questions if seen.receiver == name) for name in "BC"] == ["query"] * 2
    assert is_correct(sim)

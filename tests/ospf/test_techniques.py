"""Each technique of detection and propagation, on and off. tests/spf has those of the later phases."""

from itertools import pairwise

import pytest

from routerd.ospf import packet as wire
from routerd.ospf.area import DC_BIT
from routerd.ospf.lsa import build_lsa
from routerd.ospf.lsa_body import RouterBody
from tests.ospf.labs import (
    SLOW_HELLOS,
    STRANGER,
    Tap,
    both_families,
    converged,
    flood_as,
    is_right,
    lab,
    line,
    lsas,
    mismatches,
    notes,
    router_lsa,
    states,
    stranger,
    strangers,
    with_ospf,
)

on_and_off = pytest.mark.parametrize("on", [True, False], ids=["on", "off"])


def given(on, **settings):
    return settings if on else {}


def storm(sim, count, first=0):
    """b gets this many LSAs from a, 40 to a packet."""
    for start in range(first, first + count, 40):
        flood_as(
            sim, "a", "b", *(stranger(sim, number) for number in range(start, min(start + 40, first + count)))
        )


def deaf_to_acknowledgements(sim):
    return Tap(sim, lambda sent: sent.is_a(wire.Acknowledgement))


@both_families
@pytest.mark.parametrize(
    ("settings", "least", "most"),
    [({}, 3, 4), ({"ospf": {"hello": "50ms"}}, 0.15, 0.2), ({"bfd": {"interval": "50ms"}}, 0.1, 0.15)],
    ids=["neither", "sub-second hellos", "bfd"],
)
def test_the_time_to_detect_a_black_hole(family, settings, least, most):
    sim = lab(line(0), family, settings=settings)
    sim.run_until(3)
    sim.apply({"link": ["a", "b"], "do": "blackhole"})
    sim.run_for(5)
    assert least <= notes(sim, "neighbor_down", "a")[0]["at"] - 3 <= most + 0.001


def test_a_sub_second_hello_is_sent_as_zero():
    sim = lab(line(0), ospf={"hello": "250ms"})
    tap = Tap(sim)
    sim.run_until(1)
    assert {(sent.body.hello, sent.body.dead) for sent in tap.of(wire.Hello)} == {(0, 1)}


@on_and_off
def test_an_immediate_hello_saves_the_wait_for_the_next(on):
    sim = lab(line(0), profile="default", ospf=given(on, immediate_hello=True))
    sim.run_until(11)
    assert notes(sim, "neighbor_up")[0]["at"] == pytest.approx(0 if on else 9.5, abs=0.01 if on else 0.51)


@pytest.mark.parametrize(("on", "losses"), [(True, 1), (False, 5)])
def test_dynamic_hello_rides_out_short_outages_after_the_first_and_then_returns(on, losses):
    sim = converged(line(0), ospf=given(on, dynamic_hello={"tune": "60s"}))
    for _ in range(5):
        for action, lasting in (("blackhole", 4.1), ("up", 5)):
            sim.apply({"link": ["a", "b"], "do": action})
            sim.run_for(lasting)
    assert sim.show("a", "interfaces")[1]["hello"] == (2 if on else 1)
    sim.run_for(30)
    assert sim.show("a", "interfaces")[1]["hello"] == 1
    assert len(notes(sim, "neighbor_down", "a")) == losses and not mismatches(sim)


def test_dynamic_hello_doubles_up_to_its_maximum():
    sim, seen = converged(line(0), ospf={"dynamic_hello": {"max_hello": "6s"}}), []
    for _ in range(4):
        sim.apply({"link": ["a", "b"], "do": "blackhole"})
        sim.wait(lambda: not states(sim, "a") and not states(sim, "b"), 30)
        seen.append(sim.show("a", "interfaces")[1]["hello"])
        sim.apply({"link": ["a", "b"], "do": "up"})
        sim.wait(lambda: is_right(sim), 10)
    assert seen == [2, 4, 6, 6]


@pytest.mark.parametrize(
    ("throttle", "expected"),
    [
        ({"start": "0s", "hold": "0s", "max": "0s"}, [step * 0.07 for step in range(40)]),
        ({"start": "0s", "hold": "5s", "max": "5s"}, [0, 5]),
        ({"start": "10ms", "hold": "200ms", "max": "1s"}, [0.01, 0.21, 0.61, 1.41, 2.41, 3.41]),
    ],
    ids=["off", "MinLSInterval", "exponential"],
)
def test_lsa_throttling_and_its_reset_after_quiet(throttle, expected):
    sim = converged(line(0), ospf={"lsa_throttle": throttle})
    sim.run_for(10)
    for first_cost in (100, 200):
        tap, start = Tap(sim), sim.now
        for cost in range(first_cost, first_cost + 40):
            sim.apply({"link": ["a", "b"], "do": "set", "cost": cost})
            sim.run_for(0.07)
        sim.run_for(15)
        assert [sent.at - start for sent in tap.of(wire.Update, "a")] == pytest.approx(expected)
        assert router_lsa(sim, "b", "a").body.links[-1].metric == cost


@on_and_off
def test_min_ls_arrival_discards_an_early_successor_unacknowledged(on):
    sim = converged(line(0), ospf=given(on, min_ls_arrival="1s"))
    tap, held = Tap(sim), []
    for sequence in (1, 2, 3):
        flood_as(sim, "a", "b", stranger(sim, sequence=sequence))
        held.append(strangers(sim, "b")[0].sequence)
        sim.run_for(0.6)
    assert held == ([1, 1, 3] if on else [1, 2, 3])
    assert len(tap.of(wire.Acknowledgement, "b")) == len(set(held))


@on_and_off
def test_flood_pacing_spaces_updates_and_fills_them(on):
    sim = converged(line(0, 0), ospf=given(on, flood_pacing="33ms"))
    tap = Tap(sim)
    for number in range(100):
        storm(sim, 1, number)
    sim.run_for(1)
    assert tap.gaps(wire.Update, "b") == ([0.033] * 3 if on else [0] * 99)
    assert len(strangers(sim, "c")) == 100


@on_and_off
def test_retransmission_pacing(on):
    sim = converged(line(0, 0), ospf=given(on, retransmit_pacing="66ms"))
    storm(sim, 160)
    tap = deaf_to_acknowledgements(sim)
    sim.run_for(1.9)
    assert tap.gaps(wire.Update, "b") == [0.066 * on] * 3


@on_and_off
def test_group_pacing_gathers_refreshes(on):
    """b's summaries of c, d and e are three seconds apart."""
    links = ["a b", *({"ends": f"b {name}", "area": 1} for name in "cde")]
    routers = {name: {"start": f"{at}s"} for name, at in zip("cde", (3, 6, 9), strict=True)}
    sim = lab(
        links, ospf={"refresh": "100s", "hello": "20s"} | given(on, group_pacing="60s"), routers=routers
    )
    sim.run_until(50)
    tap = Tap(sim)
    sim.run_until(130)
    times = [round(sent.at) for sent in tap.of(wire.Update, "b") if sent.receiver == "a"]
    assert times == [120] if on else set(times) == {100, 103, 106, 109}


@both_families
@pytest.mark.parametrize(
    ("ospf", "refreshes"),
    [({}, 4), ({"do_not_age": True}, 0), ({"do_not_age": True, "forced_refresh": "4000s"}, 1)],
    ids=["off", "on", "forced"],
)
def test_do_not_age_needs_no_refresh(family, ospf, refreshes):
    sim = converged(line(0), family, ospf=ospf | SLOW_HELLOS)
    first = router_lsa(sim, "b", "a").sequence
    sim.run_until(7500)
    assert router_lsa(sim, "b", "a").sequence == first + refreshes and is_right(sim)


def ageless_lab_without_a():
    sim = converged(line(0, 0), ospf={"do_not_age": True, "hello": "20s"})
    sim.apply({"link": ["a", "b"], "do": "down"})
    sim.apply({"router": "a", "do": "fail"})
    return sim


def test_a_do_not_age_lsa_goes_once_its_router_has_been_out_of_reach_for_an_hour():
    sim = ageless_lab_without_a()
    sim.run_for(3590)
    assert router_lsa(sim, "c", "a").do_not_age
    sim.run_for(620)
    assert not lsas(sim, "c", origin="a") and is_right(sim)


@pytest.mark.parametrize("options", [0, DC_BIT])
def test_a_router_that_lacks_the_dc_bit_ends_do_not_age(options):
    sim = ageless_lab_without_a()
    newcomer = build_lsa(2, (1, STRANGER, STRANGER), 1, RouterBody(0, ()), 0, options)
    for sender, receiver in ("bc", "cb"):
        flood_as(sim, sender, receiver, newcomer)
    sim.run_for(1)
    assert router_lsa(sim, "c", "b").do_not_age == bool(options)
    sim.run_for(300)
    assert any(lsa.do_not_age for lsa in lsas(sim, "c")) == bool(options)


def overload(sim, name, packets_a_second):
    """The simulator's routers are never busy. This one reads its backlog slowly, in the daemon's order."""
    node, backlog = sim.nodes[name], []
    receive, node.receive = node.receive, lambda packet, more_waiting=False: backlog.append(packet)

    def read_one():
        backlog.sort(key=lambda packet: not node.router.is_urgent(packet))
        if backlog:
            receive(backlog.pop(0))
        sim.agenda.at(sim.now + 1 / packets_a_second, read_one)

    read_one()


@pytest.mark.parametrize("technique", ["prioritize_hellos", "any_packet_is_alive", None])
def test_a_router_that_is_behind_with_updates_keeps_its_neighbor(technique):
    sim = converged(line(0), ospf={technique: True} if technique else {})
    overload(sim, "b", 10)
    for number in range(70):
        storm(sim, 1, number)
    sim.run_for(10)
    assert [note["reason"] for note in notes(sim, "neighbor_down", "b")] == ["dead timer"] * (not technique)


@pytest.mark.parametrize(
    ("ospf", "urgent"),
    [
        ({}, set()),
        ({"prioritize_hellos": True}, {wire.Hello, wire.Acknowledgement}),
        ({"prioritize_hellos": True, "keys": [{"secret": "s"}]}, set()),
    ],
    ids=["off", "on", "numbered packets keep their order"],
)
def test_which_packets_are_sent_first(ospf, urgent):
    sim = lab(line(0), ospf=ospf)
    tap = Tap(sim)
    sim.run_until(2)
    assert {type(sent.body) for sent in tap.sent if sent.packet.urgent} == urgent


@on_and_off
def test_retransmission_back_off(on):
    sim = converged(line(0, 0), ospf=given(on, retransmit_backoff={"factor": 2, "max": "6s"}))
    tap = deaf_to_acknowledgements(sim)
    storm(sim, 1)
    sim.run_for(20)
    assert tap.gaps(wire.Update, "b")[:5] == ([1, 2, 4, 6, 6] if on else [1] * 5)


@on_and_off
def test_congestion_widens_the_gap_above_high_water_and_narrows_it_below_low_water(on):
    sim = converged(line(0, 0), ospf={"retransmit": "15s"} | given(on, congestion={"max_gap": "320ms"}))

    def gaps_in_a_stream(tap, first):
        for number in range(first, first + 250):
            storm(sim, 1, number)
            sim.run_for(0.02)
        gaps = tap.gaps(wire.Update, "b")
        return [gaps[0]] + [later for earlier, later in pairwise(gaps) if later != earlier]

    widening = [0.02, 0.04, 0.08, 0.16, 0.32] if on else [0.02]
    assert gaps_in_a_stream(deaf_to_acknowledgements(sim), 0) == widening
    sim.tamper = None
    sim.run_for(20)
    assert gaps_in_a_stream(Tap(sim), 250)[-1] == 0.02 and len(strangers(sim, "c")) == 500


@pytest.mark.parametrize("hub", ["a", "z"], ids=["slave", "master"])
@pytest.mark.parametrize(("cap", "most"), [(1, 1), (2, 2), (None, 5)])
def test_the_cap_on_adjacencies_forming_at_once(hub, cap, most):
    sim = lab(
        [f"{hub} {spoke}" for spoke in "bcdef"], routers={hub: with_ospf(**given(cap, max_forming=cap))}
    )
    sim.run_for(0)
    forming = []
    sim.after_step = lambda _: forming.append(
        sum(state in ("Exchange", "Loading") for state in states(sim, hub))
    )
    sim.run_until(0.1)
    assert max(forming) == most and is_right(sim)


def test_a_stalled_exchange_gives_up_its_place():
    sim = lab(["a b", "a c"], routers={"a": with_ospf(max_forming=1), "c": {"start": "1s"}})
    Tap(sim, lambda sent: sent.is_a(wire.Update) and sent.sender == "b")
    sim.run_until(3.9)
    assert states(sim, "a") == ["ExStart", "Loading"]
    sim.run_until(6)
    assert states(sim, "a") == ["Full", "Loading"]

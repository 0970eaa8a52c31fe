"""Database exchange and flooding, when packets are lost, repeated, late or wrong."""

import pytest

from routerd.ospf import packet as wire
from routerd.ospf.lsa import MAX_AGE, build_lsa
from routerd.ospf.lsa_body import OpaqueBody
from tests.ospf.labs import (
    STRANGER,
    Tap,
    both_families,
    converged,
    counter,
    databases_agree,
    engine,
    facing,
    flood_as,
    is_right,
    lab,
    lsas,
    notes,
    send_as,
    settle,
    states,
    stranger,
    strangers,
)

KINDS = [wire.Description, wire.Request, wire.Update, wire.Acknowledgement]


@pytest.mark.parametrize("sender", ["a", "b"])
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_an_adjacency_forms_whichever_packet_is_lost(kind, sender):
    def packets_sent_when_losing(nth):
        sim = lab([{"ends": "a b", "mtu": 576}], router_defaults={"externals": 30})
        tap = Tap(sim, lambda sent: tap.of(kind, sender)[nth:] == [sent])
        sim.run_until(3)
        assert databases_agree(sim) and is_right(sim) and not notes(sim, "neighbor_down")
        return len(tap.of(kind, sender))

    count = packets_sent_when_losing(1000)
    assert count
    for nth in range(count):
        packets_sent_when_losing(nth)


@both_families
def test_no_packet_is_longer_than_the_mtu(family):
    keys = [{"secret": "s", "algorithm": "hmac-sha-512"}] * (family == "ipv4")
    sim = lab([{"ends": "a b", "mtu": 1280}], family, ospf={"keys": keys}, routers={"a": {"externals": 300}})
    tap = Tap(sim)
    settle(sim)
    header = 20 if family == "ipv4" else 40
    for kind in (wire.Description, wire.Update, wire.Acknowledgement):
        assert 1200 < max(header + len(sent.packet.payload) for sent in tap.of(kind)) <= 1280
    assert len(lsas(sim, "b", "external")) == 300


def opening(sequence):
    return wire.Description(1500, 0x42, wire.INITIALIZE | wire.MORE | wire.MASTER, sequence, [])


@pytest.mark.parametrize(("sender", "receiver"), ["ab", "ba"])
def test_stale_openings_draw_one_description_each(sender, receiver):
    sim = converged([{"ends": "a b", "network": "broadcast"}])
    tap = Tap(sim)
    for sequence in range(10):
        send_as(sim, sender, receiver, opening(sequence))
    assert 1 <= len(tap.of(wire.Description)) <= 10
    settle(sim)
    assert len(tap.of(wire.Description)) < 40


def test_a_slave_that_followed_a_stale_opening_does_not_wait_for_ever():
    sim = converged(["a b"])
    start = sim.now
    Tap(sim, lambda sent: sent.is_a(wire.Description) and sent.at == start)
    send_as(sim, "b", "a", opening(7))
    assert (states(sim, "a"), states(sim, "b")) == (["Exchange"], ["Full"])
    sim.wait(lambda: states(sim, "a") == ["Full"] and is_right(sim), within=6)


def test_a_request_for_an_unknown_lsa_starts_the_exchange_again():
    sim = converged(["a b"])
    send_as(sim, "b", "a", wire.Request([stranger(sim).key]))
    assert notes(sim, "neighbor_down", "a")[0]["reason"] == "bad request"
    settle(sim)


def test_an_unreadable_lsa_does_not_hold_the_adjacency_in_loading():
    sim = lab(["a b"], routers={"a": {"start": "1s"}})
    sim.run_until(0.5)
    router = engine(sim, "b")
    router.flooding.install(
        router.database.external, build_lsa(2, (5, 1, STRANGER), 1, OpaqueBody(bytes(4)), 0)
    )
    sim.run_until(3)
    assert states(sim, "a") == ["Full"] and counter(sim, "a", "dropped.lsa_body") == 1


def test_an_lsa_with_a_bad_checksum_or_type_is_dropped_and_the_next_is_taken():
    sim = converged(["a b"])
    damaged = stranger(sim, 1).data[:-1] + b"\x01"
    send_as(sim, "a", "b", wire.Update([damaged, stranger(sim, 2, ls_type=6).data, stranger(sim, 3).data]))
    assert [lsa.id for lsa in strangers(sim, "b")] == [3]
    assert counter(sim, "b", "dropped.lsa_checksum") == counter(sim, "b", "dropped.lsa_type") == 1


@both_families
def test_on_a_lan_only_the_dr_floods_and_nothing_is_retransmitted(family):
    sim = converged(["x a", "a b c d"], family)
    tap, before = Tap(sim), counter(sim, "d", "retransmitted_lsas")
    flood_as(sim, "x", "a", stranger(sim))
    sim.run_for(3)
    version = engine(sim, "a").version
    floods = {(sent.sender, sent.packet.destination) for sent in tap.of(wire.Update)}
    assert floods == {("a", wire.ALL_D_ROUTERS[version]), ("d", wire.ALL_SPF_ROUTERS[version])}
    assert {sent.sender for sent in tap.of(wire.Acknowledgement) if sent.receiver != "x"} == {"b", "c"}
    assert counter(sim, "d", "retransmitted_lsas") == before and strangers(sim, "b")


def test_the_backup_delivers_what_a_dead_dr_does_not():
    sim = converged(["x a", "a b c d"])
    sim.apply({"router": "d", "do": "fail"})
    flood_as(sim, "x", "a", stranger(sim))
    sim.run_for(1.1)
    assert strangers(sim, "b") and not notes(sim, "neighbor_down")


def test_a_new_lsa_is_acknowledged_after_ack_delay_and_a_duplicate_at_once():
    sim = converged(["a b"], ospf={"ack_delay": "300ms"})
    tap, start = Tap(sim), sim.now
    flood_as(sim, "a", "b", stranger(sim))
    sim.run_for(1)
    flood_as(sim, "a", "b", stranger(sim))
    assert [sent.at - start for sent in tap.of(wire.Acknowledgement, "b")] == pytest.approx([0.3, 1])


def test_each_hop_adds_the_transmit_delay_to_the_age():
    sim = converged(["a b", "b c", "c d"], ospf={"transmit_delay": "3s"})
    flood_as(sim, "a", "b", stranger(sim, age=10))
    sim.run_for(0.01)
    assert [strangers(sim, name)[0].first_age for name in "bcd"] == [10, 13, 16]


def test_a_flush_of_an_unknown_lsa_is_acknowledged_and_goes_no_further():
    sim = converged(["a b", "b c"])
    tap = Tap(sim)
    flood_as(sim, "a", "b", stranger(sim, age=MAX_AGE))
    assert [(type(sent.body), sent.receiver) for sent in tap.sent] == [(wire.Acknowledgement, "a")]


def test_a_neighbor_without_the_o_bit_gets_no_opaque_lsa():
    sim = converged(["a b", "b c"])
    near, _ = facing(sim, "b", "c")
    next(iter(near.neighbors.values())).options &= ~0x40
    flood_as(sim, "a", "b", stranger(sim, ls_type=10), stranger(sim))
    sim.run_for(2)
    assert [lsa.type for lsa in strangers(sim, "c")] == [5]

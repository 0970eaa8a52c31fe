import hashlib

import pytest

from routerd.ospf import packet as wire
from tests.ospf.labs import (
    Tap,
    converged,
    counter,
    deliver,
    is_right,
    lab,
    mismatches,
    notes,
    settle,
    states,
    with_ospf,
)

BLOCK = {"sha1": 64, "sha256": 64, "sha384": 128, "sha512": 128}


def rfc_5709_digest(name, secret, packet):
    """Section 3.3, step by step."""
    size = hashlib.new(name).digest_size
    key = (hashlib.new(name, secret).digest() if len(secret) > size else secret).ljust(BLOCK[name], b"\0")
    inner = hashlib.new(name, bytes(byte ^ 0x36 for byte in key) + packet + b"\x87\x8f\xe1\xf3" * (size // 4))
    return hashlib.new(name, bytes(byte ^ 0x5C for byte in key) + inner.digest()).digest()


def packets_with(algorithm, secret):
    sim = lab(["a b"], ospf={"keys": [{"secret": secret, "algorithm": algorithm, "id": 7}]})
    tap = Tap(sim)
    sim.run_until(2)
    assert is_right(sim) and len({type(sent.body) for sent in tap.sent}) == 5
    return [sent.packet.payload for sent in tap.sent]


def test_a_simple_password_is_in_every_header():
    assert {payload[14:24] for payload in packets_with("simple", "open")} == {b"\0\1open\0\0\0\0"}


def test_md5_is_as_in_rfc_2328():
    for payload in packets_with("md5", "open"):
        assert payload[12:20] == bytes([0, 0, 0, 2, 0, 0, 7, 16])
        assert payload[-16:] == hashlib.md5(payload[:-16] + b"open".ljust(16, b"\0")).digest()


@pytest.mark.parametrize("secret", ["short", "a secret that is longer than two of the digests"])
@pytest.mark.parametrize("name", BLOCK)
def test_hmac_sha_is_as_in_rfc_5709(name, secret):
    for payload in packets_with(name.replace("sha", "hmac-sha-"), secret):
        length = int.from_bytes(payload[2:4])
        assert payload[length:] == rfc_5709_digest(name, secret.encode(), payload[:length])
        assert payload[19] == len(payload) - length


def test_a_replayed_or_altered_packet_is_dropped():
    sim = lab(["a b"], ospf={"keys": [{"secret": "s"}]})
    tap = Tap(sim)
    settle(sim)
    one_way, latest = (tap.of(wire.Hello, "a")[index].packet.payload for index in (0, -1))
    deliver(sim, "a", "b", one_way)
    assert counter(sim, "b", "dropped.replay") == 1
    deliver(sim, "a", "b", one_way[:20] + latest[20:24] + one_way[24:])
    deliver(sim, "a", "b", latest[:-32])
    assert counter(sim, "b", "dropped.key_mismatch") == 2 and not notes(sim, "neighbor_down")


def test_the_sequence_number_survives_a_crash():
    sim = converged(["a b"], ospf={"keys": [{"secret": "s"}]})
    sim.apply({"router": "a", "do": "fail"})
    sim.apply({"router": "a", "do": "recover"})
    sim.run_for(0.1)
    assert is_right(sim) and not counter(sim, "b", "dropped.replay")


OLD = {"id": 1, "secret": "old", "algorithm": "md5", "send_until": "10s", "accept_until": "12s"}
NEW = {"id": 2, "secret": "new", "accept_from": "8s", "send_from": "10s"}


def test_keys_roll_over_without_a_loss():
    sim = lab(["a b"], ospf={"keys": [OLD, NEW]})
    tap = Tap(sim)
    sim.run_until(20)
    assert {(sent.at >= 10, sent.message.auth[2]) for sent in tap.sent} == {(False, 1), (True, 2)}
    assert not notes(sim, "neighbor_down") and not mismatches(sim)


def test_an_expired_key_is_refused_and_the_last_one_stays_in_use():
    sim = lab(
        ["a b"], routers={"a": with_ospf(keys=[OLD]), "b": with_ospf(keys=[OLD, NEW | {"send_from": "1h"}])}
    )
    sim.run_until(11.9)
    assert not mismatches(sim)
    sim.run_until(20)
    assert mismatches(sim) == {("b", "key")} and states(sim, "a") == ["Init"]


def test_nothing_is_sent_before_a_key_is_valid():
    sim = lab(["a b"], ospf={"keys": [NEW]})
    tap = Tap(sim)
    sim.run_until(12)
    assert tap.sent[0].at >= 10 and is_right(sim)

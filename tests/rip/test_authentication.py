import hashlib
from string import ascii_lowercase

import pytest

from routebench.decode.capture import read_routing_packets
from routerd.core.keys import Key
from routerd.core.settings import Secret
from routerd.rip import auth
from routerd.rip import packet as wire
from tests.rip.peer import Bench
from tests.simulation import simulate
from tests.support import shared_path

ALGORITHMS = ["simple", "md5", "hmac-sha-1", "hmac-sha-256", "hmac-sha-384", "hmac-sha-512"]


def keyed(algorithm="md5", secret="sesame", **more):
    return {"algorithm": algorithm, "secret": secret} | more


def signed(bench, algorithm="md5", secret="sesame", key_id=1, sequence=100, metric=3):
    key = algorithm and Key(Secret(secret.encode()), algorithm, key_id)
    return auth.sign(bench.message(wire.route_entry(bench.remote, metric)), key, sequence)


def test_we_sign_as_a_real_router_did():
    """The capture's key is the alphabet: its first packet shows the 16 letters that a password holds."""
    packets = list(read_routing_packets(shared_path("captures/ripv2_auth.pcap")))
    for index, captured in enumerate(packets):
        message = wire.decode(captured.payload, "ipv4")
        secret = Secret(ascii_lowercase.encode()[: 16 if index < 4 else None])
        key = Key(secret, ALGORITHMS[index // 2], 45)
        sequence = getattr(message.authentication, "sequence", 0)
        assert auth.sign(message._replace(authentication=None), key, sequence) == captured.payload, (
            key.algorithm
        )
    assert len(packets) == 12


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_routers_with_one_key_converge_within_512_bytes_a_message(algorithm):
    sim = simulate(
        {
            "topology": "line3",
            "routers": {"r1": {"externals": 60}},
            "protocol": "rip",
            "family": "ipv4",
            "duration": "60s",
            "settings": {"rip": {"keys": [keyed(algorithm)]}},
        }
    )
    sizes = []
    sim.tamper = lambda sender, receiver, packet: sizes.append(len(packet.payload)) or [0.0]
    sim.wait(lambda: sim.loopback_routes() == sim.shortest_paths() and len(sim.fib("r3")) > 60, within=10)
    assert 492 < max(sizes) <= 512


@pytest.mark.parametrize(
    ("ours", "theirs", "what"),
    [
        ([], {}, "authentication"),
        ([keyed()], {"algorithm": None}, "authentication"),
        ([keyed()], {"algorithm": "simple"}, "authentication"),
        ([keyed()], {"algorithm": "hmac-sha-1"}, "authentication"),
        ([keyed()], {"key_id": 2}, "key"),
        ([keyed()], {"secret": "sesamo"}, "key"),
        ([keyed("simple")], {"algorithm": "simple", "secret": "sesamo"}, "key"),
        ([keyed("hmac-sha-256")], {"algorithm": "hmac-sha-256", "secret": "sesamo"}, "key"),
    ],
)
def test_a_mismatch_is_named_once_without_the_secret(ours, theirs, what):
    bench = Bench(settings={"keys": ours})
    for _ in range(2):
        bench.deliver(signed(bench, **theirs))
    [note] = bench.notes
    assert (note.name, note.fields["what"], bench.gateways()) == ("mismatch", what, [])
    assert "sesam" not in repr(note)


@pytest.mark.parametrize("algorithm", ALGORITHMS[1:])
def test_no_byte_can_be_changed(algorithm):
    bench = Bench(settings={"keys": [keyed(algorithm)]})
    payload = signed(bench, algorithm)
    for at in range(len(payload)):
        bench.deliver(payload[:at] + bytes([payload[at] ^ 4]) + payload[at + 1 :])
    assert bench.router.show(0, "neighbors") == []
    bench.deliver(payload)
    assert bench.gateways() == [2]


def test_a_long_key_is_also_accepted_as_rfc_4822_prepares_it():
    bench = Bench(settings={"keys": [keyed("hmac-sha-1", ascii_lowercase)]})
    prepared = Key(Secret(hashlib.sha1(ascii_lowercase.encode()).digest()), "hmac-sha-1")
    bench.deliver(auth.sign(bench.message(wire.route_entry(bench.remote, 3)), prepared, 1))
    assert bench.gateways() == [2]


def test_an_unsigned_request_gets_no_answer():
    bench = Bench(settings={"keys": [keyed()]})
    bench.sent.clear()
    bench.deliver(wire.encode(bench.message(wire.WHOLE_TABLE, wire.REQUEST)))
    assert (bench.sent, bench.counters["dropped.request_authentication_mismatch"]) == ([], 1)


def test_a_replay_is_dropped():
    bench = Bench(settings={"keys": [keyed()]})
    bench.deliver(signed(bench, sequence=100))
    for sequence in (99, 0):
        bench.deliver(signed(bench, sequence=sequence, metric=16))
    assert (bench.gateways(), bench.counters["dropped.replayed"]) == ([2], 2)


def test_a_neighbour_without_routes_may_start_again_from_zero():
    bench = Bench(settings={"keys": [keyed()]})
    bench.deliver(signed(bench, sequence=100, metric=16))
    bench.deliver(signed(bench, sequence=50))
    assert bench.gateways() == []
    bench.deliver(signed(bench, sequence=0))
    assert bench.gateways() == [2]


def two_routers(**scenario):
    return simulate(
        {"topology": "line2", "protocol": "rip", "family": "ipv4", "profile": "fast", "duration": "60s"}
        | scenario
    )


def test_a_restarted_router_is_not_taken_for_a_replay():
    sim = two_routers(settings={"rip": {"keys": [keyed()]}})
    sim.run_until(30)
    sim.apply({"router": "r1", "do": "restart"})
    sim.run_for(0.5)
    assert sim.loopback_routes() == sim.shortest_paths()


def test_keys_roll_over_without_losing_a_route():
    old = keyed(id=1, send_until="20s", accept_until="25s")
    new = keyed("hmac-sha-256", "other", id=2, send_from="20s", accept_from="15s")
    sim = two_routers(settings={"rip": {"keys": [old, new]}})
    used = set()
    sim.tamper = lambda sender, receiver, packet: used.add((sim.now >= 20, packet.payload[10])) or [0.0]
    sim.run_until(59)
    assert used == {(False, 1), (True, 2)}
    assert not [note for note in sim.notes if note[2] in ("neighbor_down", "mismatch")]


def test_a_key_is_refused_outside_its_lifetime():
    bench = Bench(settings={"keys": [keyed(accept_until="10s"), keyed(id=2, secret="next")]})
    bench.run(10)
    bench.deliver(signed(bench))
    assert bench.gateways() == []


def test_nothing_is_sent_in_the_clear_before_the_first_key_begins():
    bench = Bench(settings={"keys": [keyed(send_from="100s")]})
    bench.run(150)
    assert min(time for time, _ in bench.sent) >= 100

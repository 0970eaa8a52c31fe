"""Two routers in virtual time, with RIP as BFD's client."""

from itertools import pairwise
from random import Random

import pytest

from routerd.bfd import packet as wire
from routerd.bfd.packet import CONTROL, ECHO, State
from routerd.core.messages import Packet
from tests.decode.damage import mutate
from tests.simulation import simulate
from tests.support import seeds

FAST = {"interval": "20ms", "multiplier": 3}
MODES = {
    "asynchronous": {},
    "echo": {"echo": True},
    "demand": {"demand": True, "demand_poll": "200ms"},
    "demand and echo": {"demand": True, "echo": True},
}


class Pair:
    def __init__(self, both=None, r1=None, family="ipv4", seed=1, **more):
        scenario = {"topology": "line2", "protocol": "rip", "family": family, "duration": "1h"}
        scenario |= {
            "settings": {"bfd": FAST | (both or {})},
            "routers": {"r1": {"settings": {"bfd": r1 or {}}}},
        }
        self.sim = sim = simulate(scenario | more, seed=seed)
        self.sent = []
        self.lose = lambda sender, packet: False
        sim.tamper = self._carry

    def _carry(self, sender, receiver, packet):
        self.sent.append((self.sim.now, sender, packet))
        return [] if self.lose(sender, packet) else [0.0]

    def session(self, name="r1"):
        return next(iter(self.sim.show(name, "bfd")), {"state": "none"})

    def is_up(self):
        return self.session("r1")["state"] == self.session("r2")["state"] == "up"

    def settle(self):
        self.sim.run_for(3)
        assert self.is_up()
        self.sent.clear()
        return self

    def controls(self, sender):
        return [
            (t, wire.decode(p.payload)) for t, name, p in self.sent if name == sender and p.channel is CONTROL
        ]

    def gaps(self, sender):
        return [later - earlier for (earlier, _), (later, _) in pairwise(self.controls(sender))]

    def losses(self, name="r1"):
        return [
            (t, f["reason"])
            for t, router, note, f in self.sim.notes
            if (router, note) == (name, "neighbor_down")
        ]

    def time_to_detect(self, name="r1"):
        start = self.sim.now
        self.sim.wait(lambda: self.losses(name), within=5)
        time, reason = self.losses(name)[0]
        assert reason == "bfd"
        return time - start

    def forge(self, channel=CONTROL, hop_limit=255, payload=None, source=None, **fields):
        """A packet to r1, as r2 would send it."""
        ours, theirs = self.sim.plan.links[0].ports
        session = self.session()
        control = wire.Control(
            State.UP,
            0,
            0,
            3,
            session.get("remote_discriminator") or 1,
            session.get("discriminator", 0),
            20000,
            20000,
            0,
        )
        payload = wire.encode(control._replace(**fields)) if payload is None else payload
        source = source or theirs.link_local or theirs.address.address
        self.sim.inject("r1", Packet(channel, ours.index, source, ours.address.address, payload, hop_limit))

    def counter(self, name):
        return self.sim.router("r1").context.counters[name]


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_a_session_is_up_and_fast_within_a_few_round_trips(family):
    pair = Pair(family=family)
    pair.sim.run_until(0.002)
    assert pair.is_up()
    assert pair.session("r1")["detection_time_s"] == pair.session("r2")["detection_time_s"] == 0.06
    packets = [packet for _, _, packet in pair.sent if packet.channel is CONTROL]
    assert {packet.hop_limit for packet in packets} == {255}
    assert all(49152 <= packet.source_port <= 65535 for packet in packets)


@pytest.mark.parametrize("lost", range(8))
@pytest.mark.parametrize("mode", MODES)
def test_the_handshake_survives_the_loss_of_any_one_packet(mode, lost):
    pair = Pair(MODES[mode])
    count = iter(range(10**6))
    pair.lose = lambda sender, packet: packet.channel is CONTROL and next(count) == lost
    pair.settle()
    pair.sim.run_for(1)
    assert pair.losses("r1") == pair.losses("r2") == []
    if mode != "demand":
        assert not any(control.flags & wire.POLL for _, control in pair.controls("r1") + pair.controls("r2"))


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
@pytest.mark.parametrize(
    ("mode", "latest"),
    [("asynchronous", 0.061), ("echo", 0.061), ("demand", 0.261), ("demand and echo", 0.061)],
)
def test_a_black_hole_is_detected_and_the_session_returns(family, mode, latest):
    pair = Pair(MODES[mode], family=family, profile="fast").settle()
    pair.sim.apply({"link": ["r1", "r2"], "do": "blackhole"})
    assert 0.04 <= pair.time_to_detect("r1") <= latest
    assert pair.sim.loopback_routes()["r1"] == {}
    reasons = [
        fields["reason"] for _, name, note, fields in pair.sim.notes if (name, note) == ("r1", "bfd_down")
    ]
    assert reasons == ["echo-failed" if "echo" in mode else "detection-time-expired"]
    pair.sim.run_for(1)
    pair.sim.apply({"link": ["r1", "r2"], "do": "up"})
    pair.sim.wait(pair.is_up, within=4)


def test_without_bfd_the_same_black_hole_takes_rips_timeout():
    pair = Pair({"enabled": False}, profile="fast")
    pair.sim.run_until(3)
    pair.sim.apply({"link": ["r1", "r2"], "do": "blackhole"})
    assert pair.sim.wait(pair.losses, within=13) >= 9


def test_a_link_can_opt_out():
    links = [{"ends": ["r1", "r2"]}, {"ends": ["r1", "r2"], "settings": {"bfd": {"enabled": False}}}]
    pair = Pair(topology={"routers": ["r1", "r2"], "links": links}).settle()
    assert [row["interface"] for row in pair.sim.show("r1", "bfd")] == ["eth0"]


def test_each_neighbour_on_a_lan_has_its_own_session_and_port():
    names = ["r1", "r2", "r3", "r4"]
    pair = Pair(topology={"routers": names, "links": [{"ends": names}]}).settle()
    pair.sim.run_for(0.1)
    flows = {
        (p.destination, p.source_port) for _, name, p in pair.sent if name == "r1" and p.channel is CONTROL
    }
    assert len(flows) == len({port for _, port in flows}) == 3
    assert len({time for time, _ in pair.controls("r1")}) * 3 == len(
        pair.controls("r1")
    )  # one wake-up for all
    pair.sim.apply({"router": "r3", "do": "fail"})
    pair.sim.run_for(0.061)
    assert set(pair.sim.loopback_routes()["r1"]) == {"r2", "r4"}


def test_a_failure_in_one_direction_reaches_both_ends():
    pair = Pair().settle()
    pair.lose = lambda sender, packet: sender == "r1"
    assert pair.time_to_detect("r1") <= 0.061
    assert len(pair.losses("r2")) == 1


def test_two_lost_packets_in_a_row_are_no_failure():
    pair = Pair().settle()
    count = iter(range(10**6))
    pair.lose = lambda sender, packet: sender == "r2" and packet.channel is CONTROL and next(count) % 3
    pair.sim.run_for(10)
    assert pair.losses() == []


@pytest.mark.parametrize(("multiplier", "longest"), [(3, 0.020), (1, 0.018)])
def test_jitter(multiplier, longest):
    pair = Pair({"multiplier": multiplier}).settle()
    pair.sim.run_for(10)
    gaps = pair.gaps("r1")
    assert 0.015 <= min(gaps) < 0.0152
    assert longest - 0.0002 < max(gaps) <= longest


def test_the_slower_end_sets_the_rate_and_each_uses_the_others_multiplier():
    pair = Pair(r1={"interval": "100ms", "multiplier": 5}).settle()
    pair.sim.run_for(2)
    assert min(pair.gaps("r1") + pair.gaps("r2")) >= 0.075
    assert (pair.session("r1")["detection_time_s"], pair.session("r2")["detection_time_s"]) == (0.3, 0.5)


def test_a_neighbour_without_bfd_gets_a_packet_a_second_and_keeps_its_routes():
    pair = Pair({"enabled": False}, r1={"enabled": True})
    pair.sim.run_until(20)
    assert 0.75 <= min(pair.gaps("r1")) <= max(pair.gaps("r1")) <= 1
    assert (pair.losses(), pair.sim.loopback_routes()["r1"]) == ([], {"r2": ["r2"]})


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("action", ["stop", "restart"])
def test_admin_down_is_no_failure(mode, action):
    pair = Pair(MODES[mode]).settle()
    pair.sim.apply({"router": "r2", "do": action})
    pair.sim.run_for(2)
    assert pair.controls("r2")[0][1][:2] == (State.ADMIN_DOWN, wire.Diagnostic.ADMINISTRATIVELY_DOWN)
    assert pair.losses() == []
    assert pair.session()["state"] == ("down" if action == "stop" else "up")


def test_demand_mode_silences_only_the_other_end():
    pair = Pair(r1={"demand": True, "demand_poll": "500ms"}).settle()
    pair.sim.run_for(5)
    assert [control.flags for _, control in pair.controls("r2")] in ([wire.FINAL] * 9, [wire.FINAL] * 10)
    assert max(pair.gaps("r1")) <= 0.02


def test_demand_mode_with_echo_sends_no_control_packet():
    pair = Pair(MODES["demand and echo"]).settle()
    pair.sim.run_for(5)
    assert pair.controls("r1") == pair.controls("r2") == []


def test_echo_slows_the_control_packets_and_tests_the_neighbours_forwarding():
    pair = Pair({"echo": True, "echo_interval": "10ms"}).settle()
    pair.sim.run_for(5)
    assert min(pair.gaps("r2")) >= 0.75
    pair.lose = lambda sender, packet: packet.channel is ECHO and sender == "r2" and packet.hop_limit == 254
    assert 0.02 <= pair.time_to_detect() <= 0.031


def test_no_echo_goes_to_a_neighbour_that_does_not_allow_it():
    pair = Pair(r1={"echo": True}).settle()
    pair.sim.run_for(1)
    assert not any(packet.channel is ECHO for _, _, packet in pair.sent)
    assert pair.session()["detection_time_s"] == 0.06


def test_a_shorter_receive_interval_counts_only_after_the_final():
    pair = Pair({"echo": True}).settle()
    pair.lose = lambda sender, packet: packet.channel is CONTROL
    pair.forge(required_echo_rx=0)
    assert (pair.session()["echo_interval_s"], pair.session()["detection_time_s"]) == (None, 3)
    assert pair.controls("r1")[-1][1].flags == wire.POLL
    pair.forge(required_echo_rx=0, flags=wire.FINAL)
    assert pair.session()["detection_time_s"] == 0.06


def test_a_replayed_echo_keeps_nothing_alive():
    pair = Pair({"echo": True}).settle()
    pair.sim.run_for(0.1)
    echo = next(packet for _, name, packet in pair.sent if name == "r1" and packet.via)
    pair.lose = lambda sender, packet: packet.channel is ECHO and packet.payload[:8] == echo.payload[:8]
    for _ in range(7):
        pair.forge(ECHO, 254, echo.payload)
        pair.sim.run_for(0.01)
    assert len(pair.losses()) == 1


@pytest.mark.parametrize("allowed", [True, False])
def test_an_echo_addressed_to_us_is_returned_only_where_echo_is_on(allowed):
    pair = Pair({"echo": allowed}, family="ipv6").settle()
    pair.forge(ECHO, 255, b"theirs")
    assert [packet.hop_limit for _, _, packet in pair.sent if packet.payload == b"theirs"] == [254] * allowed


def test_a_poll_is_answered_at_once_and_a_zero_receive_interval_stops_the_rest():
    pair = Pair().settle()
    pair.lose = lambda sender, packet: True
    pair.forge(flags=wire.POLL, required_rx=0, desired_tx=1_000_000)
    pair.sim.run_for(1)
    assert [(time, control.flags) for time, control in pair.controls("r1")] == [(3, wire.FINAL)]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"hop_limit": 254}, "bad_hop_limit"),
        ({"multiplier": 0}, "zero_multiplier"),
        ({"flags": wire.MULTIPOINT}, "multipoint"),
        ({"my_discriminator": 0}, "zero_discriminator"),
        ({"state": State.INIT, "your_discriminator": 0}, "zero_discriminator"),
        ({"your_discriminator": 7}, "no_bfd_session"),
        ({"flags": wire.AUTHENTICATED}, "bad_length"),
        ({"flags": wire.AUTHENTICATED, "authentication": b"\x01\x04\x01x"}, "bfd_authentication"),
        ({"payload": b"\x20" * 23}, "too_short"),
        ({"payload": b"\x40" * 64}, "unknown_version"),
        ({"payload": b"\x20" * 24}, "bad_length"),
    ],
)
def test_a_bad_packet_is_counted_and_changes_nothing(fields, reason):
    pair = Pair().settle()
    pair.forge(**{"state": State.DOWN} | fields)
    assert (pair.counter(f"dropped.{reason}"), pair.session()["state"]) == (1, "up")


def test_on_a_point_to_point_link_any_source_address_will_do():
    pair = Pair().settle()
    pair.forge(state=State.DOWN, your_discriminator=0, source=bytes([192, 0, 2, 1]))
    assert len(pair.losses()) == 1


@pytest.mark.parametrize("mode", ["asynchronous", "echo"])
def test_a_stalled_router_waits_one_more_interval_and_no_longer(mode):
    pair = Pair(MODES[mode]).settle()
    router = pair.sim.router("r1")
    router.expire(3.5)
    assert router.show(3.5, "bfd")[0]["state"] == "up"
    router.expire(4.0)
    assert router.show(4.0, "bfd") == []


@pytest.mark.parametrize("seed", seeds(8, 400))
def test_after_loss_and_damage_the_session_returns_and_still_detects(seed):
    rng = Random(seed)
    modes = list(MODES.values())
    pair = Pair(
        rng.choice(modes), rng.choice(modes), rng.choice(["ipv4", "ipv6"]), seed, profile="fast"
    ).settle()
    pair.sim.run_for(1)
    samples = [wire.encode(wire.Control(state, 0, 0, 3, 5, 0, 20000, 20000, 20000)) for state in State]
    pair.lose = lambda sender, packet: rng.random() < 0.2
    for _ in range(300):
        recent = [packet.payload for _, _, packet in pair.sent[-8:]]
        pair.forge(rng.choice([CONTROL, CONTROL, ECHO]), payload=mutate(rng, rng.choice(samples + recent)))
        pair.sim.run_for(0.01)
    pair.lose = lambda sender, packet: False
    pair.sim.apply({"router": "r2", "do": "restart"})
    pair.sim.run_for(5)
    pair.settle().sim.notes.clear()
    pair.sim.apply({"link": ["r1", "r2"], "do": "blackhole"})
    assert pair.time_to_detect() <= 0.261

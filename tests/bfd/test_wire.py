import subprocess

import pytest

from routebench.decode.capture import read_routing_packets
from routerd.bfd import packet as wire
from tests.simulation import simulate
from tests.support import require_command, shared_path

CAPTURES = {"bfd.pcap": 17, "bfd-r1.pcapng": 149, "bfd-multihop.pcap": 40, "bfd_source_port_49152.pcap": 1}
TSHARK_FIELDS = (
    "sta diag detect_time_multiplier my_discriminator your_discriminator "
    "desired_min_tx_interval required_min_rx_interval required_min_echo_interval flags.p flags.f flags.d"
)


def controls(path):
    return [packet.payload for packet in read_routing_packets(path) if packet.protocol == "bfd"]


def assert_tshark_agrees(path):
    command = [require_command("tshark"), "-r", path, "-Ybfd && !_ws.malformed", "-Tfields"]
    command += [f"-ebfd.{name}" for name in TSHARK_FIELDS.split()]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    words = {"True": "1", "False": "0"}
    theirs = [[int(words.get(field, field), 0) for field in line.split()] for line in lines]
    flags = (wire.POLL, wire.FINAL, wire.DEMAND)
    ours = [
        [*c[:2], *c[3:9], *(bool(c.flags & flag) for flag in flags)] for c in map(wire.decode, controls(path))
    ]
    assert ours == theirs != []


@pytest.mark.parametrize(("name", "count"), CAPTURES.items())
def test_real_packets_encode_back_to_the_same_bytes(name, count):
    payloads = controls(shared_path(f"captures/{name}"))
    assert len(payloads) == count
    assert [wire.encode(wire.decode(payload)) for payload in payloads] == payloads


def test_tshark_reads_real_packets_as_we_do():
    assert_tshark_agrees(shared_path("captures/bfd-r1.pcapng"))


def test_tshark_reads_ours(tmp_path):
    settings = {"bfd": {"interval": "50ms", "demand": True, "echo": True}}
    scenario = {"topology": "line2", "protocol": "rip", "duration": "1s", "settings": settings}
    sim = simulate(scenario, pcap_folder=tmp_path)
    sim.run_until(0.5)
    sim.apply({"router": "r1", "do": "stop"})
    sim.close()
    assert_tshark_agrees(next(tmp_path.rglob("link*.pcap")))


def test_a_description_shows_no_password():
    control = wire.Control(wire.State.DOWN, 31, wire.AUTHENTICATED, 3, 1, 0, 1, 1, 0, b"\x01\x09\x01sesame")
    description = wire.describe(wire.encode(control), bytes(4), bytes(4))
    assert (description["authentication"], description["diagnostic"]) == ({"type": "simple"}, "reserved-31")
    assert "sesame" not in str(description)

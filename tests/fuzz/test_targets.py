"""The fuzz targets, on seeded inputs and with no fuzzer."""

from dataclasses import replace
from random import Random

import pytest

from fuzz import engines
from fuzz.edits import mended
from fuzz.labs import LABS
from fuzz.targets import TARGETS, Target
from routerd.linux.sys import netlink
from tests.decode.damage import mutate
from tests.support import seeds


@pytest.mark.parametrize("name", [name for name, target in TARGETS.items() if not target.engine])
def test_damaged_input_is_read_or_refused(name):
    target, rng = TARGETS[name], Random(name)
    whole = target.seeds()
    assert all(target.run(data) for data in whole)
    count = seeds(60, 5_000) if name in ("capture", "topology") else seeds(400, 50_000)
    assert {target.run(mutate(rng, rng.choice(whole))) for _ in count} == {True, False}


@pytest.mark.parametrize(
    ("engine", "seed"), [(engine, seed) for engine, labs in LABS.items() for seed in seeds(len(labs), 200)]
)
def test_routers_survive_a_script_of_damage(engine, seed):
    steps = len(seeds(80, engines.STEPS))
    lab = TARGETS[f"{engine}-engine"].run(engines.random_script(seed)[: 1 + steps * engines.STEP_SIZE])
    assert lab.is_connected()


@pytest.mark.parametrize("engine", ["ospfv2", "ospfv3", "eigrp"])
def test_a_mended_packet_passes_every_checksum(engine):
    lab = engines.Session(engine, 0).lab
    heard = max((alike[0] for alike in lab.heard.values()), key=lambda heard: len(heard.packet.payload))
    packet, router = lab.as_received(heard), lab.nodes[heard.receiver].router
    changed = replace(packet, payload=packet.payload[:-1] + bytes([packet.payload[-1] ^ 1]))
    for each in (changed, mended(changed, newer=True)):
        router.receive(lab.now, each)
        assert {name: count for name, count in router.context.counters.items() if "checksum" in name} == {
            "dropped.bad_checksum": 1
        }


def test_a_fuzzer_s_steps_replay_as_one_script():
    stepper = engines.Stepper("rip")
    for step in engines.random_steps()[:-1]:
        stepper(step[:20])
    stepped = stepper._session.lab
    stepper(b"")
    replayed = engines.play("rip", stepper.script)
    assert (replayed.now, replayed.sent) == (stepped.now, stepped.sent)


def test_a_hang_is_a_fault():
    with pytest.raises(AssertionError, match="hangs"):
        Target(lambda data: any(not step for step in range(1, 1 << 60)), list, 0.01).run(b"")


def test_a_multipath_hop_of_length_zero_does_not_hang():
    body = netlink.RTMSG.pack(2, *bytes(8)) + netlink.attribute(netlink.RTA_MULTIPATH, bytes(8))
    assert TARGETS["netlink"].run(netlink.request(netlink.RTM_NEWROUTE, 0, 0, body))

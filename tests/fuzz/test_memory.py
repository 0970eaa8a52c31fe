"""However long a flood lasts, a router stops growing."""

import gc
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from random import Random
from types import FunctionType, ModuleType

import pytest

from fuzz.edits import Choices, edited, mended
from fuzz.labs import LABS, Lab, plan_of
from routebench.model.plan import RouterEvent
from routerd.core.settings import merge
from routerd.sections import SECTIONS
from tests.support import seeds

VICTIM = "b"
NEIGHBORS, ROUTES = 4, 40
ROOM = 130_000  # bytes: for what those limits admit, and the mismatches that a router remembers


def size_of(root):
    """In bytes, with all that it holds."""
    seen, waiting, size = {id(root)}, [root], 0
    while waiting:
        item = waiting.pop()
        size += sys.getsizeof(item)
        for held in item.__closure__ or () if isinstance(item, FunctionType) else gc.get_referents(item):
            if id(held) not in seen and not isinstance(held, type | ModuleType):
                seen.add(id(held))
                waiting.append(held)
    return size


def limited_lab(engine, externals=2):
    keys = LABS[engine][0] | {"family": "ipv4" if engine == "ospfv2" else "ipv6"}
    protocol = keys["protocol"]
    limits = {"max_neighbors": NEIGHBORS, "max_lsas" if protocol == "ospf" else "max_routes": ROUTES}
    routers = {VICTIM: {"settings": {protocol: limits}}, "d": {"externals": externals}}
    return Lab(plan_of(merge(keys, {"routers": routers})))


def conversation(lab):
    """All that the victim hears from one neighbour, from its start to its goodbye and return."""
    packets = []

    def listen(heard):
        if heard[:2] == ("a", VICTIM):
            packets.append(lab.as_received(heard))

    lab.intercept = listen
    lab.converge()
    lab.apply(RouterEvent(lab.now, "restart", "a"))
    lab.run_for(2)
    lab.intercept = None
    return packets


def from_a_stranger(packet, number):
    source = packet.source[:-1] + bytes([number % 200 + 10])
    if len(source) == 16:
        source = source[:8] + (number + 1).to_bytes(4) + source[12:]
    payload = packet.payload
    if packet.channel.name == "ospf":
        payload = payload[:4] + (number + 1).to_bytes(4) + payload[8:]
    return mended(replace(packet, source=source, payload=payload))


FLOODS = {
    "strangers": lambda packets, number: [from_a_stranger(packet, number) for packet in packets],
    "replays": lambda packets, number: packets,
    "forgeries": lambda packets, number: [
        edited(packet, packets[number % len(packets)], choices)
        for choices in [Choices(Random(number).randbytes(2000))]
        for packet in packets
    ],
}


def test_only_what_a_router_holds_counts_as_its_size():
    lab = limited_lab("rip")
    lab.converge()
    router = lab.nodes[VICTIM].router
    before, ballast = size_of(router), bytes(100_000)
    router.context.clock.timer(lambda: ballast).start(1)
    assert before < 100_000 < size_of(router) - before


@pytest.mark.parametrize("flood", FLOODS)
@pytest.mark.parametrize("engine", LABS)
def test_a_flood_does_not_keep_a_router_growing(engine, flood):
    lab = limited_lab(engine)
    packets, router, now = conversation(lab), lab.nodes[VICTIM].router, lab.now
    calm = size_of(router)
    for number in range(len(seeds(2_500, 25_000)) // len(packets)):
        for packet in FLOODS[flood](packets, number):
            now += 1e-5
            router.receive(now, packet)
            router.expire(now)
            router.take_outputs()
    assert size_of(router) - calm < ROOM
    assert len(router.show(now, "neighbors")) <= NEIGHBORS


@pytest.mark.parametrize("engine", [engine for engine in LABS if engine != "bfd"])
def test_more_routes_than_the_limit_are_not_stored(engine):
    lab = limited_lab(engine, externals=3 * ROUTES)
    lab.run_for(3)
    rows = {name: node.router.show(lab.now, "database") for name, node in lab.nodes.items()}
    held = {name: len({row.get("prefix", n) for n, row in enumerate(rows[name])}) for name in rows}
    assert ROUTES - 5 <= held[VICTIM] <= ROUTES + 5 and held["a"] > 3 * ROUTES  # its own are on top


@pytest.mark.parametrize("protocol", ["rip", "ospf", "eigrp", "dopt"])
def test_the_manual_states_the_limits_in_force(protocol):
    settings = import_module(SECTIONS[protocol]).Settings
    key = "max_lsas" if protocol == "ospf" else "max_routes"
    row = f"| {protocol} | {settings.max_neighbors} | `{key}`: {getattr(settings, key)} |"
    assert row in (Path(__file__).parents[2] / "docs" / "testing.md").read_text().lower()

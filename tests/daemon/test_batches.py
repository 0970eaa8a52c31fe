"""A busy daemon hands its router many packets at once, and not only those of one instant, as `sim` does."""

from collections import defaultdict
from random import Random

import pytest

from routebench.backends.sim.node import Node
from tests.simulation import random_topology, simulate
from tests.support import seeds


def make_routers_busy(monkeypatch, rng, batched=True):
    waiting = defaultdict(list)

    def catch_up(node):
        packets, now = waiting.pop(node), node._agenda.now
        if node.router:
            for packet in packets:
                node.router.receive(now, packet, more_waiting=batched)
                node.settle()
            node.router.caught_up(now)
            node.settle()

    def receive(node, packet, more_waiting=False):
        if not waiting[node]:
            node._agenda.at(node._agenda.now + rng.uniform(0, 0.02), catch_up, node)
        waiting[node].append(packet)

    monkeypatch.setattr(Node, "receive", receive)


def ospf(topology, **more):
    return simulate({"topology": topology, "protocol": "ospf", "profile": "fast", "duration": "1h"} | more)


@pytest.mark.parametrize("seed", seeds(4, 100))
def test_routes_are_right_after_each_fault(monkeypatch, seed):
    rng = Random(seed)
    make_routers_busy(monkeypatch, rng)
    topology = random_topology(rng, 6, 3, lans=seed % 2)
    sim = ospf(topology, family=rng.choice(("ipv4", "ipv6")))
    for _ in range(3):
        link, router = rng.choice(topology["links"])["ends"], rng.choice(topology["routers"])
        for event in (
            {"link": link, "do": "down"},
            {"router": router, "do": "restart"},
            {"link": link, "do": "up"},
        ):
            sim.run_for(rng.choice((0.01, 2)))
            sim.apply(event)
        sim.run_for(10)
        assert sim.loopback_routes() == sim.shortest_paths()


def test_what_arrives_together_is_flooded_together(monkeypatch):
    def packets(batched):
        make_routers_busy(monkeypatch, Random(1), batched)
        sim = ospf("grid3x3", family="ipv4")
        sim.run_for(0.9)
        assert sim.loopback_routes() == sim.shortest_paths()
        return sum(node.control_packets for node in sim.nodes.values())

    assert packets(batched=True) < 0.9 * packets(batched=False)


def test_the_simulator_hands_over_the_packets_of_one_instant_together(monkeypatch):
    def packets():
        sim = ospf("grid3x3", family="ipv4")
        sim.run_for(0.9)
        assert sim.loopback_routes() == sim.shortest_paths()
        return sum(node.control_packets for node in sim.nodes.values())

    together, receive = packets(), Node.receive
    monkeypatch.setattr(Node, "receive", lambda node, packet, more_waiting: receive(node, packet))
    assert together < 0.9 * packets()

"""Seeded runs under every kind of fault. FULL=1 makes 1,000 of the first test."""

from random import Random

import pytest

from routerd.core.messages import MalformedPacket, Packet
from routerd.dopt.packet import ALL_DOPT_ROUTERS, CHANNEL, describe
from tests.dopt.labs import MODES, converged, has_loop, is_right, lab, listen
from tests.simulation import random_topology
from tests.support import seeds


def unreliable(rng):
    loss, duplication, lateness = rng.uniform(0, 0.5), rng.uniform(0, 0.3), rng.choice([0.002, 0.2, 2])

    def tamper(sender, receiver, packet):
        copies = 0 if rng.random() < loss else 1 + (rng.random() < duplication)
        return [rng.uniform(0, lateness) if rng.random() < 0.3 else 0.0 for _ in range(copies)]

    return tamper


def named_topology(rng, **options):
    topology = random_topology(rng, rng.randint(3, 7), rng.randint(0, 4), lans=rng.randint(0, 1), **options)
    for number, link in enumerate(topology["links"]):
        link["name"] = f"link{number}"
    return topology


def hurt(sim, rng, topology):
    """One fault. Returns the events that would mend it."""
    routers, links = topology["routers"], topology["links"]
    kind = rng.choice(["link", "partition", "restart", "fail", "cost"])
    if kind in ("link", "partition"):
        side = set(rng.sample(routers, rng.randint(1, len(routers) - 1)))
        cut = [link for link in links if 0 < len(side.intersection(link["ends"])) < len(link["ends"])]
        chosen = cut if kind == "partition" else [rng.choice(links)]
        for link in chosen:
            sim.apply({"link": link["name"], "do": rng.choice(["down", "blackhole"])})
        return [{"link": link["name"], "do": "up"} for link in chosen]
    if kind == "cost":
        sim.apply({"link": rng.choice(links)["name"], "do": "set", "cost": rng.randint(1, 4)})
        return []
    router = rng.choice(routers)
    if not sim.router(router):
        return []
    sim.apply({"router": router, "do": kind})
    return [{"router": router, "do": "recover"}] if kind == "fail" else []


@pytest.mark.parametrize("seed", seeds(12, 1000))
def test_routes_are_right_once_faults_stop(seed):
    mode = "thesis" if seed % 3 == 2 else "default"
    rng = Random(seed)
    topology = named_topology(rng, costs=(1, 4))
    flows = [
        dict(zip(("from", "to"), rng.sample(topology["routers"], 2), strict=True)) | {"rate": "1Mbit"}
        for _ in range(rng.randint(0, 2))
    ]
    sim = lab(topology, mode, seed, {"hello": "500ms"}, traffic=flows)  # few enough for loss to end sessions
    sim.tamper = unreliable(rng)
    mending = []
    for _ in range(8):
        sim.run_for(rng.choice([0.001, 0.05, 1, 4]))
        if mending and rng.random() < 0.5:
            sim.apply(mending.pop(rng.randrange(len(mending))))
        mending += hurt(sim, rng, topology)
    for event in mending[: rng.randint(0, len(mending))]:  # the other damage stays
        sim.apply(event)
    listen(sim)
    sim.run_for(12)  # the latest duplicate, then a dead time at each end
    assert is_right(sim)
    tables, notes = sim.loopback_routes(), len(sim.notes)
    sim.run_for(4)
    assert (sim.loopback_routes(), sim.notes[notes:]) == (tables, [])


@pytest.mark.parametrize("seed", seeds(3, 200))
def test_the_default_mode_never_loops_while_links_change(seed):
    rng = Random(seed)
    topology = named_topology(rng)
    sim = converged(topology, seed=seed)
    sim.tamper = unreliable(rng)
    fibs = {}

    def check(router):
        if fibs.get(router) != sim.fib(router):
            fibs[router] = sim.fib(router)
            assert not has_loop(sim)

    sim.after_step = check
    for _ in range(12):
        action = rng.choice([{"do": "down"}, {"do": "up"}, {"do": "set", "cost": rng.randint(1, 20)}])
        sim.apply({"link": rng.choice(topology["links"])["name"]} | action)
        sim.run_for(rng.choice([0.0001, 0.05, 1]))
    assert fibs


def mutate(rng, payload):
    data = bytearray(payload)
    for _ in range(rng.randint(1, 4)):
        data[rng.randrange(len(data))] = rng.choice([0, 1, 2, 3, 128, 255, rng.randrange(256)])
    return bytes(data[: rng.choice([len(data)] * 9 + [rng.randrange(len(data))])])


@MODES
@pytest.mark.parametrize("seed", seeds(1, 100))
def test_mutated_headers_never_crash_a_router(mode, seed):
    rng = Random(seed)
    sim = lab("ring4", mode, seed)
    sent = listen(sim)
    sim.run_for(0.2)
    port = sim.plan.router["r1"].ports[0]
    [peer] = [other for other in sim.plan.links[port.link].ports if other is not port]
    for _ in range(1000):
        recent = [packet for _, _, packet in sent[-300:] if packet.interface == peer.index]
        payload = mutate(rng, rng.choice(recent or [sent[0][2]]).payload)
        try:
            assert describe(payload, peer.link_local, ALL_DOPT_ROUTERS)["type"]
        except MalformedPacket as error:
            assert error.reason
        sim.inject("r1", Packet(CHANNEL, port.index, peer.link_local, ALL_DOPT_ROUTERS, payload))
        sim.run_for(0.002)
    counters = sim.router("r1").context.counters
    assert counters["dropped.truncated"] and counters["dropped.bad_length"]
    # A forged route is believed, since nothing is authenticated, but only as long as its session lasts.
    sim.apply({"router": peer.router, "do": "restart"})
    sim.run_for(10)
    assert is_right(sim)

"""Whole networks, against shortest paths computed by networkx."""

from random import Random

import networkx as nx
import pytest

from tests.rip.peer import FAMILIES
from tests.simulation import random_topology, simulate
from tests.support import seeds


def network(topology, family="ipv4", seed=1, **more):
    scenario = {
        "topology": topology,
        "protocol": "rip",
        "family": family,
        "profile": "fast",
        "duration": "1h",
    }
    return simulate(scenario | more, seed=seed)


def within_reach(sim):
    """Shortest paths, less those too long for RIP: a loopback starts at 1, and 15 is the most."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(sim.nodes)
    for index, wire in sim.wires.items():
        for peer in wire.peers:
            if wire.state == "up" and wire.node.router and peer.node.router:
                graph.add_edge(
                    wire.node.name, peer.node.name, weight=wire.node.interfaces[index].config.cost or 1
                )
    near = dict(nx.all_pairs_dijkstra_path_length(graph, cutoff=14))
    return {
        router: {target: hops for target, hops in table.items() if target in near[router]}
        for router, table in sim.shortest_paths().items()
    }


@pytest.mark.parametrize("family", FAMILIES)
def test_mesh24_has_every_shortest_path_before_and_after_a_failure(family):
    sim = network("mesh24", family)
    sim.wait(lambda: sim.loopback_routes() == sim.shortest_paths(), within=10, step=1)
    sim.apply({"router": "BACK_1", "do": "fail"})
    sim.wait(lambda: sim.loopback_routes() == sim.shortest_paths(), within=40, step=2)


def test_fourteen_hops_is_the_farthest_loopback():
    sim = network("line16")
    sim.run_until(20)
    assert set(sim.loopback_routes()["r1"]) == {f"r{number}" for number in range(2, 16)}


@pytest.mark.parametrize(("action", "earliest", "latest"), [("stop", 0, 0.01), ("fail", 9, 12.01)])
def test_a_clean_stop_is_noticed_at_once_and_a_failure_by_timeout(action, earliest, latest):
    sim = network("line3")
    sim.run_until(10)
    sim.apply({"router": "r3", "do": action})
    assert earliest <= sim.wait(lambda: "r3" not in sim.loopback_routes()["r1"], 15, step=0.01) <= latest


def random_fault(rng, sim):
    if rng.random() < 0.6:
        event = {
            "link": rng.choice(sim.plan.links).label,
            "do": rng.choice(["down", "blackhole", "up", "up", "set"]),
        }
        return event | ({"cost": rng.randint(1, 4)} if event["do"] == "set" else {})
    node = rng.choice(list(sim.nodes.values()))
    actions = ["recover"] if node.failed else ["fail", "stop", "restart"] if node.router else ["start"]
    return {"router": node.name, "do": rng.choice(actions)}


@pytest.mark.parametrize("seed", seeds(24, 1000))
def test_routes_are_right_once_faults_stop(seed):
    rng = Random(seed)
    topology = random_topology(
        rng, rng.randint(3, 10), rng.randint(0, 8), costs=(1, 4), lans=rng.randint(0, 2)
    )
    switches = {
        name: rng.random() < 0.7 for name in ("split_horizon", "poisoned_reverse", "triggered_updates")
    }
    settings = {"rip": switches | {"hold_down": rng.choice(["0s", "0s", "5s"])}}
    if seed % 4 == 3:
        settings["bfd"] = {"interval": "500ms", "demand": rng.random() < 0.5, "echo": rng.random() < 0.5}
    sim = network(topology, rng.choice(FAMILIES), seed, settings=settings)
    sim.tamper = lambda *_: [rng.random() * 0.5 for _ in range(rng.choice([0, 1, 1, 1, 2]))]
    for _ in range(12):
        sim.run_for(rng.expovariate(1 / 3))
        sim.apply(random_fault(rng, sim))
    sim.tamper = None
    sim.run_for(90)  # a timeout, then sixteen rounds of counting, and hold-downs
    for _ in range(3):
        assert sim.loopback_routes() == within_reach(sim)
        sim.run_for(7)

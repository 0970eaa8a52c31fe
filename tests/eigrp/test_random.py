"""Random graphs under overlapping failures, cost changes and loss. FULL=1 makes 2,000 runs."""

from random import Random

import pytest

from tests.eigrp.lab import LoopWatch, lab
from tests.eigrp.oracle import actual_routes, expected_routes, live_hops
from tests.simulation import random_topology
from tests.support import seeds

FORMULAS = [{}, {}, {}, {"k1": 0}, {"k2": 3, "k3": 2}, {"k4": 2, "k5": 3}]


def random_lab(rng, seed, **settings):
    most_cost = rng.choice([1, 3, 10, 1000])
    topology = random_topology(
        rng, rng.randint(3, 10), rng.randint(0, 8), (1, most_cost), rng.choice([0, 0, 1, 2])
    )
    speeds = rng.choice([["1Gbit"], ["100Mbit", "1Gbit", "2Gbit", "10Gbit"], ["512kbit", "10Mbit"]])
    for number, link in enumerate(topology["links"]):
        link.update(name=f"l{number}", speed=rng.choice(speeds), delay=f"{rng.choice([0, 1, 5, 30])}ms")
        if rng.random() < 0.3:
            link["cost"] = {end: rng.randint(1, most_cost) for end in link["ends"]}
    family = rng.choice(["ipv4", "ipv6"])
    return lab(topology, seed, family, max_paths=32, **settings), topology, most_cost


def hurt(sim, rng, topology, most_cost, link_actions, router_actions):
    """Events that come faster than the network settles."""
    undo = {}
    for _ in range(rng.randint(3, 14)):
        sim.run_for(rng.choice([0, 0.0002, 0.003, 0.02, 0.3, 2, 5]) * rng.random())
        if router_actions and rng.random() < 0.25:
            router = rng.choice(topology["routers"])
            action = undo.pop(router, None) or rng.choice(router_actions)
            if action in ("fail", "stop"):
                undo[router] = {"fail": "recover", "stop": "start"}[action]
            sim.apply({"router": router, "do": action})
        else:
            event = {"link": rng.choice(topology["links"])["name"], "do": rng.choice(link_actions)}
            sim.apply(event | ({"cost": rng.randint(1, 2 * most_cost)} if event["do"] == "set" else {}))


def disturb(sim, rng, loss):
    """Loses packets, and repeats or delays a few."""

    def tamper(sender, receiver, packet):
        if rng.random() < loss:
            return []
        return [0.0] if rng.random() > loss / 4 else rng.choice([[0.0, 0.01], [0.05]])

    sim.tamper = tamper


def assert_settles(sim, **formula):
    sim.tamper = None
    sim.run_for(20)
    alive = [name for name in sim.nodes if sim.router(name)]
    assert [row for name in alive for row in sim.show(name, "topology") if row["state"] == "active"] == []
    assert actual_routes(sim) == expected_routes(live_hops(sim), alive, **formula)
    assert [row for name in alive for row in sim.show(name, "neighbors") if row["queued"]] == []


@pytest.mark.parametrize("seed", seeds(25, 2000))
def test_never_loops_and_ends_on_the_best_paths(seed):
    rng = Random(seed)
    formula, wide = rng.choice(FORMULAS), rng.random() < 0.3
    metric = "wide" if wide else "classic"
    sim, topology, most_cost = random_lab(rng, seed, hello="1s", hold="3s", metric=metric, **formula)
    LoopWatch(sim)
    disturb(sim, rng, rng.choice([0, 0.05, 0.2, 0.4]))
    sim.run_for(rng.choice([0.01, 3]))
    hurt(
        sim,
        rng,
        topology,
        most_cost,
        ["down", "blackhole", "up", "up", "set", "set"],
        ["fail", "stop", "restart"],
    )
    sim.run_for(4 * rng.random())
    assert_settles(sim, wide=wide, **formula)


@pytest.mark.parametrize("seed", seeds(9, 500))
def test_no_hop_of_any_kind_loops_while_adjacencies_hold(seed):
    """Also with variance, stubs, no split horizon, and K-values under which a hop adds nothing."""
    rng = Random(-seed - 1)
    settings = rng.choice([{}, {"variance": 4}, {"split_horizon": False}, {"k3": 0}])
    stub = {"routers": {"r2": {"settings": {"eigrp": {"stub": ["connected"]}}}}} if seed % 3 == 0 else {}
    sim, topology, most_cost = random_lab(
        rng, seed, hello="1s", hold="600s", retry_limit=100, active_time="1h", extra=stub, **settings
    )
    LoopWatch(sim, strict=True)
    disturb(sim, rng, rng.choice([0, 0.1, 0.3]))
    sim.run_for(3)
    hurt(sim, rng, topology, most_cost, ["set", "set", "down"], [])
    sim.tamper = None
    sim.run_for(20)
    assert all(row["state"] == "passive" for name in sim.nodes for row in sim.show(name, "topology"))
    if not stub:
        reachable = {router: set(paths) for router, paths in sim.shortest_paths().items()}
        assert {router: set(paths) for router, paths in sim.loopback_routes().items()} == reachable


@pytest.mark.parametrize("seed", seeds(4, 200))
def test_slow_links_and_short_active_times_leave_no_prefix_stale_or_missing(seed):
    """Links' prefixes and externals too, which have more than one origin."""
    rng = Random(f"every prefix {seed}")
    topology = random_topology(rng, rng.randint(3, 6), rng.randint(0, 3), (1, 10), rng.choice([0, 1, 2]))
    for number, link in enumerate(topology["links"]):
        link.update(name=f"l{number}", speed="256kbit", network=rng.choice(["broadcast", "nbma"]))
    externals = [{"prefix": f"192.0.2.{host}/32", "metric": host} for host in range(8)]
    extra = {"routers": {name: {"externals": rng.sample(externals, 4)} for name in ("r1", "r2", "r3")}}
    sim = lab(topology, seed, hello="1s", hold="3s", active_time="1s", max_paths=2, extra=extra)
    LoopWatch(sim)
    disturb(sim, rng, rng.choice([0.05, 0.3]))
    sim.run_for(2)
    hurt(sim, rng, topology, 10, ["down", "up", "set"], ["fail", "stop", "restart"])
    sim.tamper = None
    sim.run_for(20)
    tables = {name: sim.show(name, "topology") for name in sim.nodes if sim.router(name)}
    own = {
        name: {row["prefix"] for row in rows if row["type"] in ("connected", "redistributed")}
        for name, rows in tables.items()
    }
    for name, reached in sim.shortest_paths().items():
        assert set(sim.routes(name)) == {prefix for other in reached for prefix in own[other]} - own[name]
        assert all(row["state"] == "passive" for row in tables[name])

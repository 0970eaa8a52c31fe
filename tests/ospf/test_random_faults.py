"""Random networks under random faults: once those stop, the databases agree and the routes are right."""

from collections import defaultdict
from math import inf
from random import Random

import networkx as nx
import pytest

from tests.ospf.labs import databases_agree, lab, running
from tests.simulation import random_topology
from tests.support import seeds

TECHNIQUES = {
    "immediate_hello": True,
    "dynamic_hello": {"tune": "10s", "max_hello": "6s"},
    "lsa_throttle": {"start": "10ms", "hold": "100ms", "max": "2s"},
    "min_ls_arrival": "1s",
    "flood_pacing": "33ms",
    "retransmit_pacing": "66ms",
    "group_pacing": "7s",
    "refresh": "40s",
    "do_not_age": True,
    "any_packet_is_alive": True,
    "retransmit_backoff": {"max": "6s"},
    "congestion": {"high_water": 4, "low_water": 2},
    "max_forming": 1,
    "graceful_restart": {"enabled": True, "period": "20s"},
    "opaque_lsas": [{"type": 200, "scope": scope, "data": "01020304"} for scope in ("link", "area")],
}


def random_network(rng):
    """A backbone, and up to two areas that hang on one or two of its routers."""
    topology = random_topology(rng, rng.randint(2, 5), rng.randint(0, 2), lans=rng.randint(0, 1))
    backbone = list(topology["routers"])
    for area in range(1, rng.choice([0, 0, 0, 1, 2]) + 1):
        inner = random_topology(rng, rng.randint(2, 3), rng.randint(0, 1), lans=rng.randint(0, 1))
        names = {name: f"a{area}{name}" for name in inner["routers"]}
        topology["routers"] += names.values()
        links = [link | {"ends": [names[end] for end in link["ends"]]} for link in inner["links"]]
        for border in rng.sample(backbone, rng.randint(1, 2)):
            links.append({"ends": [border, rng.choice(list(names.values()))], "cost": rng.randint(1, 10)})
        topology["links"] += [link | {"area": area} for link in links]
    for number, link in enumerate(topology["links"]):
        link["name"] = f"link{number}"
        if len(link["ends"]) > 2 or rng.random() < 0.15:
            link["network"] = rng.choice(["broadcast", "broadcast", "nbma"])
            link["priority"] = {
                end: rng.randint(0 if place else 1, 2) for place, end in enumerate(link["ends"])
            }
    return topology, backbone


def expected_routes(sim):
    """RFC 2328 16.1 and 16.2 by networkx, for the loopbacks."""
    graphs, home = {}, {}
    for name in running(sim):
        home[name] = next(face.config.area for face in sim.nodes[name].interfaces.values() if face.loopback)
        graphs.setdefault(home[name], nx.MultiDiGraph()).add_node(name)
    for index, wire in sim.wires.items():
        config = wire.node.interfaces[index].config
        for peer in wire.peers:
            if wire.state == "up" and wire.node.router and peer.node.router:
                graphs[config.area].add_edge(wire.node.name, peer.node.name, weight=config.cost)
    within = {area: dict(nx.all_pairs_dijkstra_path_length(graph)) for area, graph in graphs.items()}

    def exits(router, target):
        """(cost, area, the router in that area to head for)."""
        if router in graphs[home[target]]:
            return [(within[home[target]][router].get(target, inf), home[target], target)]
        area = home[router]
        borders = [
            other for other in within[area][router] if other in graphs[home[target] if area == 0 else 0]
        ]
        return [(within[area][router][each] + min(exits(each, target))[0], area, each) for each in borders]

    def next_hops(router, target):
        choices = exits(router, target)
        best = min(choices, default=(inf,))[0]
        return {
            neighbor
            for total, area, goal in choices
            if total == best != inf
            for _, neighbor, cost in graphs[area].out_edges(router, data="weight")
            if cost + within[area][neighbor][goal] == within[area][router][goal]
        }

    return {
        router: {
            other: sorted(hops) for other in home if other != router and (hops := next_hops(router, other))
        }
        for router in home
    }


def hurt(sim, rng, links, broken):
    """One fault or repair. `broken` holds the event that mends each fault."""
    kind, target = rng.choice([("link", rng.choice(links)), ("router", rng.choice(list(sim.nodes)))])
    if target in broken:
        sim.apply(broken.pop(target))
        return
    action = rng.choice(
        ["down", "blackhole", "set"] if kind == "link" else ["fail", "stop", "restart", "restart"]
    )
    sim.apply({kind: target, "do": action} | ({"cost": rng.randint(1, 10)} if action == "set" else {}))
    if repair := {"down": "up", "blackhole": "up", "fail": "recover", "stop": "start"}.get(action):
        broken[target] = {kind: target, "do": repair}


def unreliable(sim, rng, loss, jitter):
    """Loses, repeats and reorders. But a restarted router's packets never overtake those of its earlier life:
    OSPF has only the refresh to mend that, as test_lifetime.py shows."""
    lives, last_arrival, not_before = {}, defaultdict(float), defaultdict(float)

    def delays(sender, *_):
        if lives.get(sender) is not sim.router(sender):
            lives[sender], not_before[sender] = sim.router(sender), last_arrival[sender]
        copies = 0 if rng.random() < loss else 1 + (rng.random() < 0.1)
        drawn = [max(rng.uniform(0, jitter), not_before[sender] - sim.now + 1e-6) for _ in range(copies)]
        last_arrival[sender] = max(last_arrival[sender], sim.now + max(drawn, default=0))
        return drawn

    return delays


FOLLOW_ONE_OPENING_TWICE = {124, 204}


@pytest.mark.parametrize("seed", sorted({*seeds(16, 1000), *FOLLOW_ONE_OPENING_TWICE}))
def test_all_is_right_once_faults_stop(seed):
    rng = Random(seed)
    topology, backbone = random_network(rng)
    family, profile = rng.choice(["ipv4", "ipv6"]), rng.choice(["default", "fast"])
    ospf = {name: value for name, value in TECHNIQUES.items() if rng.random() < 0.3}
    ospf |= {"hello": "3s", "poll": "9s", "areas": [{"id": 2, "type": "stub"}]}
    if family == "ipv4" and rng.random() < 0.3:
        ospf["keys"] = [{"secret": "shared", "algorithm": rng.choice(["simple", "md5", "hmac-sha-256"])}]
    announcer, externals = rng.choice(backbone), rng.choice([1, 2, 3] * 3 + [80])
    sim = lab(topology, family, profile, seed, ospf=ospf, routers={announcer: {"externals": externals}})

    sim.tamper = unreliable(sim, rng, loss=rng.choice([0, 0.1, 0.3]), jitter=rng.choice([0.001, 0.05, 1.5]))
    sim.run_for(rng.choice([0, 5, 15]))
    broken = {}
    for _ in range(8):
        sim.run_for(rng.choice([0.001, 0.3, 2, 13]))
        hurt(sim, rng, [link["name"] for link in topology["links"]], broken)
    # What stays broken must leave an answer that the graph alone gives: one area, and no LAN without its DR.
    simple = len(backbone) == len(sim.nodes) and not any("priority" in link for link in topology["links"])
    for repair in broken.values():
        if not simple or rng.random() < 0.5:
            sim.apply(repair)
    sim.run_for(5)  # a router that is restarting is back by then
    sim.tamper = None

    expected, mended_at = expected_routes(sim), sim.now

    def is_quiet_and_right():
        changed_at = max((at for at, _, kind, _ in sim.notes if kind == "computed"), default=0)
        quiet = sim.now - max(changed_at, mended_at) >= 20
        return quiet and databases_agree(sim) and sim.loopback_routes() == expected

    sim.wait(is_quiet_and_right, within=120, step=2)
    prefixes = [external.prefix for external in sim.nodes[announcer].plan.config.externals]
    for name in expected:
        learns = announcer in expected[name] and not name.startswith("a2")
        assert sum(prefix in sim.fib(name) for prefix in prefixes) == learns * externals

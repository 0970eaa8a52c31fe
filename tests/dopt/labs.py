"""What dopt's simulated tests share."""

import networkx as nx
import pytest

from tests.simulation import simulate

MODES = pytest.mark.parametrize("mode", ["default", "thesis"])


def lab(topology, mode="default", seed=1, dopt=None, **more):
    settings = {"dopt": {"mode": mode} | (dopt or {})} | more.pop("settings", {})
    scenario = {"topology": topology, "protocol": "dopt", "profile": "fast", "duration": "3000s"}
    return simulate(scenario | {"settings": settings} | more, seed=seed)


def is_right(sim):
    return sim.loopback_routes() == sim.shortest_paths()


def converged(topology, mode="default", **more):
    sim = lab(topology, mode, **more)
    sim.wait(lambda: is_right(sim), within=10)
    sim.run_for(1)
    return sim


def losses(sim):
    """(time, router, reason) of each adjacency lost."""
    return [(t, router, fields["reason"]) for t, router, name, fields in sim.notes if name == "neighbor_down"]


def listen(sim):
    """From now on, collect (time, sender, packet) of the routers' own packets."""
    sent = []
    sim.tamper = lambda sender, receiver, packet: sent.append((sim.now, sender, packet)) or [0.0]
    return sent


def has_loop(sim):
    routes = sim.loopback_routes()
    for destination in routes:
        hops = [(name, hop) for name, table in routes.items() for hop in table.get(destination, ())]
        if not nx.is_directed_acyclic_graph(nx.DiGraph(hops)):
            return True
    return False
